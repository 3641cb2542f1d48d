"""What the summary warns about. Each note names the evidence and the call to use."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from lpformula.estimators.block import Block
from lpformula.estimators.method import WEAK_F
from lpformula.formula import syntax
from lpformula.inference import shortfall
from lpformula.inference.suitability.checks import (
    LONE_UNIT_FIX,
    shared_shock_cause,
    summed_units,
)
from lpformula.inference.suitability.concentration import LONE_SHARE
from lpformula.report.text import in_words, percent, span_text
from lpformula.results import derived, regressions
from lpformula.results.estimates import Estimates
from lpformula.results.hypotheses import NEEDS

ROWS_PER_REGRESSOR = 5
FEW_SHOCKS, FEW_SHOCKS_SHARE = 5, 0.04

_CALIBRATED = 'conf_bands(method="calibrated")'
_BOOTSTRAP = 'conf_bands(method="bootstrap")'


class Evidence:
    """What several notes need to know about one set of results."""

    def __init__(self, results: Estimates) -> None:
        self.results, self.design, self.covariance = results, results.design, results.covariance
        self.spec, self.calendar = self.design.spec, self.design.calendar
        self.blocks = list(dict.fromkeys(results.responses.blocks))
        self.is_panel = self.calendar.n_entities > 1

    @cached_property
    def nearest(self) -> Block:
        """A regression at the horizon closest to impact."""
        return min(self.blocks, key=lambda block: abs(block.horizon))

    @cached_property
    def first_stage(self) -> pd.DataFrame | None:
        return regressions.any_first_stage(self.results)


def summary_notes(evidence: Evidence) -> list[str]:
    """First what bears on the meaning of the estimates, then on their errors."""
    checks = (
        _shock_in_other_terms,
        _unlagged_state,
        _two_sided_filter,
        _weak_instruments,
        _low_coverage,
        _many_regressors,
        _concentrated_shock,
        _common_component,
        _gaps,
        _dropped_columns,
        _smoothing,
    )
    fit, facts = evidence.results.fit, evidence.results.fitted.facts()
    corrected = fit.correction_notes if evidence.results.bias_correction else ()
    declared = [*fit.notes, *corrected, *NEEDS.cautions("A test", facts)]
    return [*(note for check in checks for note in check(evidence)), *declared]


def _shock_in_other_terms(evidence: Evidence) -> Iterator[str]:
    terms = [column.term.label for column in evidence.design.reported if not column.has_path]
    if terms and not any(step.startswith("response") for step in evidence.results.steps):
        yield (
            f"The shock also enters through {in_words(terms)}, so its coefficient alone is not the "
            "response. Use response(size=, at=)."
        )


def _unlagged_state(evidence: Evidence) -> Iterator[str]:
    state, states = evidence.spec.state, evidence.design.states
    if state is None or states is None:
        return
    table = evidence.design.table
    dates = {*table.time_names, *table.frame.index.names}
    current = syntax.unlagged_variables(state.node) - dates
    current = {name for name in current if name in table}
    pairs = (evidence.calendar.neighbours(w, evidence.nearest.used) for w in states.weights)
    switches = any(np.not_equal(*pair).any() for pair in pairs)
    if current and switches:
        yield (
            f"The state is not lagged: it uses {in_words(sorted(current))} at the date of the "
            "shock, which may itself move it. Unless it is known beforehand, write "
            f"state(lag({state.label}))."
        )


def _two_sided_filter(evidence: Evidence) -> Iterator[str]:
    parts = (part for item in evidence.spec.expressions() for part in syntax.walk(item.node))
    if any(syntax.operator(part) == "hp" for part in parts):
        yield (
            "hp() is two-sided: even when lagged, it depends on later data, including the response "
            "to the shock. Check against a backward-looking measure, such as lag(diff(x, 8))."
        )


def _weak_instruments(evidence: Evidence) -> Iterator[str]:
    if evidence.first_stage is None:
        return
    strength = evidence.first_stage["effective_f"]
    weak = strength[(strength < WEAK_F) & ~evidence.results.responses.fixed]
    if len(weak):
        horizons = span_text(weak.index.get_level_values("horizon"))
        yield (
            f"Weak instruments: the effective F is below {WEAK_F} at h = {horizons} (lowest "
            f"{weak.min():.1f}), so estimates may be biased and these intervals may miss their "
            f'level. Use {_refit_for_sets(evidence)}conf_bands(method="anderson-rubin"), or '
            f"{_CALIBRATED}, which includes it; no bootstrap repairs this."
        )


def _refit_for_sets(evidence: Evidence) -> str:
    """Anderson-Rubin sets need plain 2SLS, and hold their level best under HC3 where it applies."""
    is_summed = any(shock.moves for shock in evidence.spec.shocks)
    is_plain = "anderson_rubin" in evidence.results.fitted.method.offers
    if "state difference" in evidence.results.steps:
        return "the results for each state, with "
    if not evidence.is_panel and not is_summed and evidence.covariance.name != "HC3":
        return 'fit(cov_type="HC3"), then '
    return "" if is_plain else "fit() without method=, then "


def _low_coverage(evidence: Evidence) -> Iterator[str]:
    if causes := shortfall.causes(evidence.results.fitted):
        yield (
            f"95% intervals like these may cover under 90% of the time: use {_CALIBRATED}, and "
            f"measure both with check_coverage(). {'. '.join(causes)}."
        )


def _many_regressors(evidence: Evidence) -> Iterator[str]:
    block = min(evidence.blocks, key=lambda block: block.nobs / block.n_regressors)
    if block.nobs < ROWS_PER_REGRESSOR * block.n_regressors and evidence.covariance.name != "HC3":
        fix = _BOOTSTRAP if evidence.is_panel else f'fit(cov_type="HC3") or {_BOOTSTRAP}'
        yield (
            f"Many regressors for the rows: {block.n_regressors} for {block.nobs} at "
            f"h = {block.horizon}, which makes robust errors too small. Use fewer lags, or {fix}."
        )


def _concentrated_shock(evidence: Evidence) -> Iterator[str]:
    responses, calendar = evidence.results.responses, evidence.calendar
    by_date = not evidence.is_panel or evidence.covariance.common_shock
    fallback: tuple[Any, str] = (calendar.periods, "date") if by_date else (None, "row")
    found = []
    for (groups, unit), path in product(
        summed_units(evidence.covariance) or [fallback], responses.paths()
    ):
        entry = path.start + int(np.abs(responses.horizons).argmin())
        block = responses.blocks[entry]
        loading = block.loading[responses.coefficients.column[responses.anchor[entry]]]
        squares = groups.sums(loading**2) if groups else loading**2
        units = groups.present(block.used) if groups else block.nobs
        most = min(FEW_SHOCKS, int(FEW_SHOCKS_SHARE * units))
        if most and squares.any():
            shares = np.sort(np.partition(squares, -most)[-most:])[::-1].cumsum() / squares.sum()
            if shares[-1] >= 0.5:
                count = int((shares < 0.5).sum()) + 1
                row = int(np.abs(loading).argmax())
                found.append((count, -shares[count - 1], units, row, unit))
    if found:
        count, share, units, row, unit = min(found)
        fix = _BOOTSTRAP
        if count == 1 and -share > LONE_SHARE:
            fix = LONE_UNIT_FIX.get(unit, 'fit(cov_type="nonrobust")')
        tests = "Significance tests" + " and Anderson-Rubin sets" * bool(evidence.spec.instruments)
        yield (
            f"{count} of {units} {unit}s {'holds' if count == 1 else 'hold'} "
            f"{percent(round(-share, 2))} of the variation that identifies the response, led by "
            f"{calendar.describe(row)}. Robust errors are then too small. Use {fix}. {tests} have "
            "little power here."
        )


def _common_component(evidence: Evidence) -> Iterator[str]:
    if cause := shared_shock_cause(evidence.design, evidence.covariance, evidence.blocks):
        yield (
            f"{cause}, but these errors treat entities as independent and can be far too small. "
            f'Use {_CALIBRATED}; for tests, fit(cov_type="driscoll-kraay"), or cluster by '
            "period too."
        )


def _gaps(evidence: Evidence) -> Iterator[str]:
    block, calendar = evidence.nearest, evidence.calendar
    if evidence.results.fitted.method.row_unit:
        return
    rows = np.flatnonzero(block.used)
    entities = calendar.entities.codes[rows]
    skipped = (np.diff(rows) - 1) * (entities[1:] == entities[:-1])
    if skipped.any():
        before = calendar.describe(int(rows[skipped.nonzero()[0][0]]))
        lacks_dates = len(calendar.period_labels) < calendar.n_periods
        fix = ' If the dates absent from the data do not exist, pass freq="observed" to lp().'
        yield (
            f"Gaps: at h = {block.horizon} the sample skips {skipped.sum():,} of its dates, the "
            f"first after {before}. Leads and lags follow the calendar and never close a gap."
            f"{fix if lacks_dates else ''}"
        )


def _dropped_columns(evidence: Evidence) -> Iterator[str]:
    dropped = [name for block in evidence.blocks for name in block.dropped]
    if dropped:
        yield f"Dropped as redundant at one or more horizons: {in_words(dropped, 8)}."


def _smoothing(evidence: Evidence) -> Iterator[str]:
    if any(step.startswith("smoothed") for step in evidence.results.steps):
        yield "The intervals and tests are those of the smoothed path, and ignore smoothing bias."
    chosen = derived.smoothing(evidence.results)
    if "at_limit" in chosen and chosen["at_limit"].any():
        yield (
            "Cross-validation chose the largest penalty, so the path is a plain polynomial, by "
            "default a straight line: the estimates are too noisy to choose a shape. Compare with "
            "the unsmoothed path, and set penalty= or order=3."
        )
