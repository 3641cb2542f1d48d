"""What a fit leaves behind for all the results derived from it."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from lpformula.design.design import Design
from lpformula.estimators.method import Method
from lpformula.inference.bias.corrections import Correction


@dataclass(frozen=True, eq=False)
class Fit:
    model: Any
    design: Design
    method: Method
    backend: str
    correction: Correction | None
    shock_size: Mapping[str, float]
    notes: tuple[str, ...]
    correction_notes: tuple[str, ...]
