"""The record of a confidence band, and what it returns."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from lpformula import options
from lpformula.arrays import Array
from lpformula.design.facts import Needs


@dataclass(frozen=True)
class Limits:
    estimate: Array
    lower: Array
    upper: Array
    description: str
    more: Mapping[str, Any] = field(default_factory=dict)
    """Further columns."""


@dataclass(frozen=True, eq=False)
class Band:
    name: str
    label: str
    """What a legend calls it."""
    limits: Callable[..., Limits]
    """From the ``Fitted`` and alpha. Its optional keywords are options of ``conf_bands``."""
    needs: Needs = field(default_factory=Needs.of_least_squares)
    re_estimates: bool = False
    """Whether its estimates may be others than the fit's."""

    @property
    def options(self) -> list[str]:
        bound = getattr(self.limits, "keywords", {})
        return [name for name in options.keywords_of(self.limits) if name not in bound]

    @property
    def subject(self) -> str:
        return f'conf_bands(method="{self.name}")'
