"""What a fit leaves behind for all the results derived from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lpformula.design.design import Design
from lpformula.estimators.regressions import Transform


@dataclass(frozen=True, eq=False)
class Fit:
    model: Any
    design: Design
    method: str | None
    """The ``method=`` that was asked for; None for OLS and 2SLS."""
    backend: str
    bias_correction: str | None
    transform: Transform | None
    shock_size: Mapping[str, float]
    notes: tuple[str, ...]
