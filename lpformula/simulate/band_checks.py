"""The bands that an experiment asks for, and how each fares on one sample."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.exceptions import LPError
from lpformula.interface import LPResults
from lpformula.results.bands import band_pieces, seed_for

BandRequest: TypeAlias = str | Sequence[str] | Mapping[str, Mapping[str, Any]]

_COVARIANCE_OPTIONS = ("cov_type", "cov_kwds", "use_t")
# A response fixed by construction equals its truth only up to rounding.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class BandCheck:
    around_zero: bool
    settings: Mapping[str, Any]

    def verdicts(self, results: LPResults, truth: Array, seed: int) -> Array:
        """For each response: whether it is covered, whether zero is rejected, and the width."""
        band = self._band(results, seed)
        width = [sum(high - low for low, high in pieces) for pieces in band_pieces(band)]
        fixed = (band["lower"] == band["upper"]).to_numpy()
        if self.around_zero:
            covers, rejects = np.full(len(band), np.nan), band["significant"].to_numpy()
        else:
            covers, rejects = _contains(band, truth), ~_contains(band, np.zeros(len(band)))
        return np.array([covers, rejects & ~fixed, width], dtype=float)

    def _band(self, results: LPResults, seed: int) -> pd.DataFrame:
        settings = dict(self.settings)
        covariance = {key: settings.pop(key) for key in _COVARIANCE_OPTIONS if key in settings}
        if covariance and "cov_type" not in covariance:
            raise LPError(f"A band with {options.listing(covariance)} must name its cov_type too.")
        if covariance:
            results = results.get_robustcov_results(**covariance)
        if self.around_zero:
            return results.significance_bands(**settings, seed=seed)
        return results.conf_bands(**settings, **seed_for(settings.get("method"), seed))


def band_checks(
    conf_bands: BandRequest, significance_bands: BandRequest, alpha: float
) -> dict[str, BandCheck]:
    confidence = _labelled("conf_bands", conf_bands)
    significance = _labelled("significance_bands", significance_bands)
    if not confidence and not significance:
        raise LPError("There is no band to check. Name one in conf_bands or significance_bands.")
    for label in confidence.keys() & significance.keys():
        raise LPError(
            f"A confidence band and a significance band are both called {label!r}. Label one of "
            'them, as in significance_bands={"null bootstrap": {"method": "bootstrap"}}.'
        )
    return {
        label: BandCheck(label in significance, {"alpha": alpha} | settings)
        for label, settings in (confidence | significance).items()
    }


def call_options(name: str, given: object) -> dict[str, Any]:
    """Keyword arguments for a call that each replication makes."""
    if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
        raise LPError(f"{name} must be a dict of options, not {given!r}.")
    for key in {"seed", "n_jobs", "progress"} & given.keys():
        raise LPError(f"{name} cannot set {key}. Pass {key}= to monte_carlo() itself.")
    return dict(given)


def _labelled(name: str, request: BandRequest) -> dict[str, dict[str, Any]]:
    if isinstance(request, Mapping):
        example = '{"HC3": {"cov_type": "HC3"}}'
        if not all(isinstance(settings, Mapping) for settings in request.values()):
            raise LPError(f"A dict of {name} maps a label to that band's options: {example}.")
        return {label: call_options(f"{name}[{label!r}]", request[label]) for label in request}
    methods = [request] if isinstance(request, str) else request
    if not np.iterable(methods) or not all(isinstance(method, str) for method in methods):
        raise LPError(
            f"{name} must be a method, a list of methods, or a dict from labels to options, not "
            f"{options.listing([request])}."
        )
    return {method: {"method": method} for method in methods}


def _contains(band: pd.DataFrame, values: Array) -> Array:
    slack = _ROUNDING * np.abs(band["estimate"].to_numpy()).max()
    return np.array(
        [
            any(low - slack <= value <= high + slack for low, high in pieces)
            for pieces, value in zip(band_pieces(band), values, strict=True)
        ]
    )
