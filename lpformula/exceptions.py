"""Errors and warnings."""

import sys
import warnings
from types import FrameType

_CARET_CONTEXT = 60


class LPError(ValueError):
    """Base class of every error that lpformula raises for bad input."""


class FormulaError(LPError):
    """A formula cannot be read or evaluated. The message has a caret under the text at fault."""

    def __init__(
        self, message: str, formula: str | None = None, span: tuple[int, int] | None = None
    ) -> None:
        super().__init__(message, formula, span)
        self.message, self.formula, self.span = message, formula, span

    def __str__(self) -> str:
        if self.formula is None or self.span is None:
            return self.message
        start, end = self.span
        end = min(end, start + 2 * _CARET_CONTEXT)
        left = max(0, start - _CARET_CONTEXT)
        shown = self.formula[left : end + _CARET_CONTEXT]
        return f"{self.message}\n    {shown}\n    {' ' * (start - left)}{'^' * max(1, end - start)}"


class DataError(LPError):
    """The data cannot be used as given: its dates, its values or its length."""


class EstimationError(LPError):
    """The model cannot be estimated, or the inference asked for has no meaning for it."""


class LPWarning(UserWarning):
    """Base class of lpformula's warnings, for use with :func:`warnings.filterwarnings`."""


class AmbiguousFormulaWarning(LPWarning):
    """Part of a formula may not mean what it seems to: ``a + b`` in ``iv()``, or ``x**2``."""


class UncalibratedWarning(LPWarning):
    """No band is known to hold its level in this design, not even the calibrated one."""


class CalendarWarning(LPWarning):
    """The calendar is probably not the one meant, such as row numbers for a stacked panel."""


class AmbiguousDataWarning(LPWarning):
    """Text may not be the labels it is read as: amounts, dates, or one label in two spellings."""


class UnknownLabelWarning(LPWarning):
    """A column of labels is compared with one that it never takes."""


class InvalidValueWarning(LPWarning):
    """An expression is undefined on some rows, or has a value where its input is missing."""


class RedundantColumnWarning(LPWarning):
    """A control or instrument is a combination of the others and was dropped."""


class FewClustersWarning(LPWarning):
    """There are too few clusters, or periods under Driscoll-Kraay, for reliable errors."""


class ConcentratedShockWarning(LPWarning):
    """A few dates or clusters hold a shock's variation, so robust errors are too small."""


class CommonShockWarning(LPWarning):
    """Errors treat entities as independent although all of them receive the same shock."""


class SerialCorrelationWarning(LPWarning):
    """The covariance ignores serial correlation that the scores have by construction."""


class NegativeVarianceWarning(LPWarning):
    """A two-way clustered or Beck-Katz variance is negative, and a one-way variance replaces it."""


class ApproximationWarning(LPWarning):
    """A standard error or degrees of freedom stand in for exact ones that are out of reach."""


class ConstantBandWarning(LPWarning):
    """The constant significance band is too narrow for this specification."""


class ManyRestrictionsWarning(LPWarning):
    """A chi-square test has too many restrictions for the sample, and rejects too often."""


class ManyInstrumentsWarning(LPWarning):
    """GMM has too many moments for the sample."""


class InconsistentEstimatorWarning(LPWarning):
    """The estimator, correction or test does not hold in this model or on these rows."""


def warn(message: str, category: type[LPWarning]) -> None:
    """Warn at the line of the caller's code, however deep in the package the cause was found."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").startswith(("lpformula.", "functools")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
