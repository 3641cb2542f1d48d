"""Local projections from a formula."""

from lpformula import datasets, exceptions, simulate
from lpformula.bayes import Prior
from lpformula.exceptions import DataError, EstimationError, FormulaError, LPError, LPWarning
from lpformula.interface import BayesResults, LPResults
from lpformula.model import LocalProjection, lp
from lpformula.report.comparison import comparison_table
from lpformula.simulate.coverage import check_coverage

__version__ = "0.1.0"

__all__ = [
    "BayesResults",
    "DataError",
    "EstimationError",
    "FormulaError",
    "LPError",
    "LPResults",
    "LPWarning",
    "LocalProjection",
    "Prior",
    "check_coverage",
    "comparison_table",
    "datasets",
    "exceptions",
    "lp",
    "simulate",
]
