"""The printed account of a posterior."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from lpformula import options
from lpformula.bayes import classical
from lpformula.bayes.posterior import Posterior, Settings
from lpformula.bayes.prior import Prior
from lpformula.design.design import Design
from lpformula.report.equation import equation_rows
from lpformula.report.text import number_format, numeral, percent, span_text
from lpformula.results.posterior import PosteriorEstimates

if TYPE_CHECKING:
    from lpformula.report.tables import Report

_HIGH_ROBUST_RATIO = 1.25
_HIGH_PRIOR_SHARE = 0.1
_LIKELY_ABOVE_ONE = 0.5
_FEW_ROWS_PER_CONTROL = 4


def summary(results: PosteriorEstimates, alpha: float = 0.05) -> Report:
    """The model, the prior, each response with its checks, and notes on what needs care.

    The result prints as text, and has ``as_html()``, ``as_latex()`` and ``as_csv()``.
    """
    from lpformula.report.tables import Report, Table

    alpha = options.significance_level(alpha)
    design, settings, posterior = results.design, results.settings, results.posterior
    two_stages = posterior.entries[0].projection.system.first is not None
    tables = [
        Table(list(_model_rows(design, settings, posterior)), title="Bayesian local projection")
    ]
    for outcome in dict.fromkeys(entry.projection.outcome for entry in posterior.entries):
        path = results.select(outcome)
        tables.append(Table(*_response_table(path, alpha)))
        if two_stages:
            tables.append(Table(*_first_stage_table(path, outcome, alpha)))
    return Report(tables, [*posterior.warnings, *_notes(settings, posterior)])


def _model_rows(
    design: Design, settings: Settings, posterior: Posterior
) -> Iterator[tuple[str, str]]:
    chains, system = settings.chains, posterior.entries[0].projection.system
    yield "Formula", design.spec.text
    yield from equation_rows(design)
    if system.first:
        yield "Stages", "two; the first uses its complete rows even where the outcome is missing"
    elif design.spec.instruments:
        yield "Stages", f"one, with {design.columns[-1].name} in the place of the shock"
    else:
        yield "Stages", "one"
    start, end = map(design.calendar.describe, system.second.dates[[0, -1]])
    yield "Dates", f"{start} to {end} in the first row below"
    yield "Shock size", f"{posterior.size:.4g}"
    yield "Errors", "white" if settings.errors == "white" else "moving average of order h"
    yield "Prior", "; ".join(_prior_parts(settings.prior, system.first is not None))
    yield "Draws", f"{chains.count} x {chains.draws}, each chain after {chains.warmup} of warm-up"
    if settings.rescale:
        yield "Rescaled", "responses are stretched about their median by the robust ratio"


def _prior_parts(prior: Prior, two_stages: bool) -> Iterator[str]:
    yield f"unit response normal with mean {prior.response_mean:g} and s.d. {prior.response_sd:g}"
    if prior.smoothing:
        yield f"later horizons centred on the one before, smoothing {prior.smoothing:g}"
    if two_stages:
        yield "first stage uniform on ({:g}, {:g})".format(*prior.first_stage)
    yield f"Minnesota with tightness {prior.tightness:g} and decay {prior.decay:g}"
    scale = " and scale ({:g}, {:g})".format(*prior.wishart_scale) if prior.wishart_scale else ""
    yield f"inverse-Wishart with {prior.wishart_df:g} df{scale}"


def _interval_header(alpha: float) -> list[str]:
    return [percent(alpha / 2), percent(1 - alpha / 2)]


def _mixing_cells(r_hat: float, ess: float) -> list[str]:
    return [numeral(r_hat, ".3f"), numeral(ess, ".0f")]


def _response_table(path: PosteriorEstimates, alpha: float) -> tuple[Any, ...]:
    frame, checks = path.to_frame(alpha), path.diagnostics
    form = number_format(frame["estimate"], frame["std_err"])
    rows = [
        [
            numeral(row.horizon),
            *(numeral(value, form) for value in (row.estimate, row.std_err, row.lower, row.upper)),
            numeral(row.nobs),
            *_mixing_cells(check.r_hat, check.ess),
            numeral(check.robust_ratio, ".2f"),
        ]
        for row, check in zip(frame.itertuples(), checks.itertuples(), strict=True)
    ]
    header = [
        "h",
        "median",
        "s.d.",
        *_interval_header(alpha),
        "rows",
        "R-hat",
        "ESS",
        "robust ratio",
    ]
    exact = frame["horizon"][frame["std_err"] == 0]
    footer = f"Fixed by construction at h = {span_text(exact)}." if len(exact) else ""
    title = f"Response of {frame['outcome'][0]} to {frame['shock'][0]}"
    return rows, [header], title, footer


def _first_stage_table(path: PosteriorEstimates, outcome: str, alpha: float) -> tuple[Any, ...]:
    draws = path.first_stage_draws
    form = number_format(draws.mean(), draws.std())
    rows = [
        [
            numeral(check.Index),
            *(
                numeral(v, form)
                for v in (row.mean, *draws[row.Index].quantile([alpha / 2, 1 - alpha / 2]))
            ),
            numeral(row.prob_above_one, ".3f"),
            *_mixing_cells(check.first_stage_r_hat, check.first_stage_ess),
        ]
        for row, check in zip(
            path.first_stage.itertuples(), path.diagnostics.itertuples(), strict=True
        )
    ]
    header = ["h", "mean", *_interval_header(alpha), "P(above 1)", "R-hat", "ESS"]
    return rows, [header], f"First stage for {outcome}"


def _notes(settings: Settings, posterior: Posterior) -> Iterator[str]:
    entries = [entry for entry in posterior.entries if not entry.is_exact]
    system = posterior.entries[0].projection.system
    yield "Intervals are equal-tailed and pointwise."
    ratio = max((e.robust_ratio for e in entries if np.isfinite(e.robust_ratio)), default=1.0)
    if ratio > _HIGH_ROBUST_RATIO and not settings.rescale:
        yield (
            f"Robust standard errors are up to {ratio:.2f} times the classical ones, and this "
            "model assumes a constant error variance. Widen its intervals with "
            "fit_bayes(rescale=True)."
        )
    stage = system.first or system.second
    correlation = classical.instrument_autocorrelation(stage)
    if abs(correlation) > max(0.2, 3 / np.sqrt(len(stage.dates))):
        yield (
            f"Net of the controls, the {'instrument' if system.first else 'shock'} has "
            f"autocorrelation {correlation:.2f}, but the intervals assume that its past does not "
            "predict it. Add its lags to the controls."
        )
    last = posterior.entries[-1].projection
    n_controls, n_rows = last.system.second.controls.shape
    if last.horizon > 0 and n_rows < _FEW_ROWS_PER_CONTROL * n_controls:
        yield (
            f"There are {n_controls} controls for {n_rows} rows at h={last.horizon}. Shrinkage "
            "does not remove the small-sample bias that many persistent controls cause beyond "
            "h=0. Compare a model with fewer."
        )
    if vague := sum(entry.prior_share > _HIGH_PRIOR_SHARE for entry in entries):
        yield (
            f"For {vague} of {len(entries)} responses the posterior keeps more than "
            f"{percent(_HIGH_PRIOR_SHARE)} of the prior's variance, so the prior shapes the "
            "answer. Check the units, and try another Prior(response_sd=)."
        )
    if system.first and np.mean(posterior.entries[0].draws.pi > 1) > _LIKELY_ABOVE_ONE:
        yield (
            "The first-stage coefficient is probably above 1. If the instrument is in the units "
            "of the shock, noise alone cannot explain that, and it may be invalid."
        )
