"""The summary: what was estimated and how, a table for each path, and notes."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from lpformula import options
from lpformula.data.calendar import date_text
from lpformula.estimators.block import Block
from lpformula.exceptions import LPError
from lpformula.report.equation import equation_rows
from lpformula.report.notes import Evidence, summary_notes
from lpformula.report.text import number_format, numeral, quantity, span_text
from lpformula.results.estimates import Estimates
from lpformula.results.hypotheses import sign_test
from lpformula.results.labels import Path

_SMALLEST_PVALUE = 0.001
_TESTS = {"overid_pvalue": "P(J)", "hansen_pvalue": "P(J)", "ar_h2_pvalue": "P(AR)"}
_SMOOTHER = {
    "penalty": "penalty",
    "effective_df": "effective degrees of freedom",
    "overid_pvalue": "p-value of the test of its shape",
}
_KEY = {
    "lags": "lags: the order chosen.",
    "eff. F": "eff. F: the effective first-stage F.",
    "P(J)": "P(J): p-value of the over-identification test.",
    "P(AR)": "P(AR): p-value of the test for serial correlation of order h+2 in differences.",
}


def summary(results: Estimates, alpha: float = 0.05) -> Any:
    """What was estimated and how, the responses, and notes on what to watch for.

    Parameters
    ----------
    alpha : float
        One minus the level of the intervals.

    Returns
    -------
    statsmodels.iolib.summary.Summary
        Prints as text, shows as HTML in notebooks, and has ``as_latex()`` and ``as_csv()``.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> res = lpf.lp("unemp ~ lp(gdp, h=0:4) + lags(unemp, gdp, 4)", data).fit()
    >>> res.summary().tables[1].title
    'Response of unemp to gdp'
    """
    from lpformula.report.tables import Report, Table

    alpha = options.significance_level(alpha)
    evidence = Evidence(results)
    tables = [Table(list(_model_rows(evidence)), title="Local projection")]
    frame = results.to_frame(alpha).assign(statistic=results.tvalues.to_numpy())
    key: dict[str, str] = {}
    for number, rows in enumerate(results.responses.paths()):
        further = _further_columns(evidence, rows)
        key |= {name: _KEY[name] for name in further if name in _KEY}
        columns = _estimate_columns(frame.iloc[rows], results, rows, alpha) | further
        title = _title(results, results.labels.paths[number])
        footer = f"{_test_sentence(results, number)} {_smoother(results, number)}".strip()
        tables.append(Table([*zip(*columns.values(), strict=True)], [[*columns]], title, footer))
    if results.responses.fixed.any():
        key["fixed"] = "fixed: set by construction, not estimated, and left out of joint tests."
    return Report(tables, [*summary_notes(evidence), *filter(None, [" ".join(key.values())])])


def _model_rows(evidence: Evidence) -> Iterator[tuple[str, str]]:
    results, covariance = evidence.results, evidence.covariance
    yield "Formula", evidence.spec.text
    yield from equation_rows(evidence.design)
    yield "Shock size", _shock_size(evidence)
    yield "Sample", _sample(evidence)
    if (states := evidence.design.states) is not None:
        totals = states.weights[:, evidence.nearest.used].sum(axis=1)
        counts = (f"{label}: {n:,.0f}" for label, n in zip(states.labels, totals, strict=True))
        yield "State weight" if states.is_smooth else "State rows", "; ".join(counts)
    weighted = (
        evidence.design.weights is not None and len(set(results.fitted.method.labels or ())) < 2
    )
    correction = results.bias_correction and f"{results.bias_correction} bias correction"
    estimator = [
        results.method,
        "weighted" * weighted,
        correction,
        f"{results.fit.backend} backend",
    ]
    yield "Estimator", ", ".join(filter(None, estimator))
    if results.steps:
        yield "Then", "; ".join(results.steps)
    reason = covariance.reason and f" (the default, as {covariance.reason})"
    yield "Covariance", covariance.describe(results.responses) + reason
    if results.use_t:
        yield "Reference", f"t with {_range_text(results.fitted.df)} degrees of freedom"


def _shock_size(evidence: Evidence) -> str:
    results = evidence.results
    sizes = ", ".join(f"{dose:.4g} in {shock}" for shock, dose in results.shock_size.items())
    is_resized = any(step.startswith("response to") for step in results.steps)
    if evidence.spec.size == "sd" and not is_resized:
        net_of = "the controls" if evidence.spec.var_lags is None else "the past and earlier shocks"
        return f"{sizes}: one standard deviation, net of {net_of}"
    return sizes


def _sample(evidence: Evidence) -> str:
    calendar, block = evidence.calendar, evidence.nearest
    periods = np.flatnonzero(calendar.periods.sums(block.used))
    first, last = (date_text(calendar.period_label(int(period))) for period in periods[[0, -1]])
    parts = [evidence.results.fitted.method.row_unit or f"t = {first} to {last}"]
    if calendar.frequency != "consecutive":
        parts.append(calendar.frequency)
    if calendar.is_panel:
        parts.append(f"{calendar.entities.present(block.used):,} entities")
    parts.append(f"{block.n_regressors} regressor{'s' * (block.n_regressors > 1)}")
    if block.absorbed:
        parts.append(f"{block.absorbed:,} effects")
    outcome = evidence.spec.outcomes[block.outcomes[0]].label
    is_same = all(np.array_equal(b.used, block.used) for b in _at(evidence.blocks, block.horizon))
    where = f"at h = {block.horizon}" + ("" if is_same else f" for {outcome}")
    common = "; all horizons use the same rows" if evidence.design.sample == "common" else ""
    return f"{where}: {', '.join(parts)}{common}"


def _at(blocks: Sequence[Block], horizon: int) -> Iterator[Block]:
    return (block for block in blocks if block.horizon == horizon)


def _range_text(values: Any) -> str:
    low, high = np.min(values), np.max(values)
    return f"{low:.0f}" if low == high else f"{low:.0f} to {high:.0f}"


def _title(results: Estimates, path: Path) -> str:
    state = "" if path.state is None else f", state: {path.state}"
    return f"{quantity(results.steps)} of {path.outcome} to {path.shock}{state}"


def _estimate_columns(
    frame: Any, results: Estimates, rows: slice, alpha: float
) -> dict[str, list[str]]:
    form, letter = number_format(frame["estimate"], frame["std_err"]), "t" if results.use_t else "z"
    fixed = results.responses.fixed[rows]

    def estimated(name: str, form: str, otherwise: str = "") -> list[str]:
        cells = zip(frame[name], fixed, strict=True)
        return [otherwise if is_fixed else numeral(value, form) for value, is_fixed in cells]

    return {
        "h": [*map(numeral, frame["horizon"])],
        "estimate": [numeral(value, form) for value in frame["estimate"]],
        "std err": estimated("std_err", form, "fixed"),
        letter: estimated("statistic", ".2f"),
        f"P>|{letter}|": estimated("pvalue", ".3f"),
        f"[{alpha / 2:g}": estimated("lower", form),
        f"{1 - alpha / 2:g}]": estimated("upper", form),
        "rows": [*map(numeral, frame["nobs"])],
    }


def _further_columns(evidence: Evidence, rows: slice) -> dict[str, list[str]]:
    """Chosen lags, and the statistics of the instruments, where the model has them."""
    blocks = evidence.results.responses.blocks[rows]
    columns: dict[str, list[str]] = {}
    if blocks[0].orders:
        orders = (block.orders for block in blocks)
        columns["lags"] = [numeral(o[0]) if len(o) == 1 else ", ".join(map(str, o)) for o in orders]
    tests = {name: [block.statistics.get(name, np.nan) for block in blocks] for name in _TESTS}
    if evidence.first_stage is not None:
        stage = evidence.first_stage.iloc[rows]
        columns["eff. F"] = [numeral(value, ".1f") for value in stage["effective_f"]]
        if np.isnan(tests["overid_pvalue"]).all():
            tests["overid_pvalue"] = list(stage["overid_pvalue"])
    for name, values in tests.items():
        if not np.isnan(values).all():
            columns[_TESTS[name]] = [numeral(value, ".3f") for value in values]
    return columns


def _smoother(results: Estimates, number: int) -> str:
    chosen = results.smoothers.get(results.labels.paths[number], {})
    parts = [
        f"{text} {chosen[name]:.3g}"
        for name, text in _SMOOTHER.items()
        if options.is_number(chosen.get(name))
    ]
    return f"Smoother: {', '.join(parts)}." if parts else ""


def _test_sentence(results: Estimates, number: int) -> str:
    """Sign-flip p-values: for no response from impact on, and for none before it."""
    path, horizons = results.keep([number]), results.labels.horizons
    is_difference = "state difference" in results.steps
    hypotheses = {
        "No difference" if is_difference else "No response": [h for h in horizons if h >= 0],
        "No pre-trend": [h for h in horizons if h < 0],
    }
    free = {h for h, fixed in zip(horizons, path.responses.fixed, strict=True) if not fixed}
    sentences = []
    for name, span in hypotheses.items():
        if tested := [h for h in span if h in free]:
            try:
                pvalue = sign_test(path, np.flatnonzero(np.isin(horizons, tested))).pvalue
            except LPError:  # too few blocks or clusters to flip
                return ""
            size = f"< {_SMALLEST_PVALUE}" if pvalue < _SMALLEST_PVALUE else f"= {pvalue:.3f}"
            sentences.append(f"{name} at h = {span_text(tested)}: p {size} (sign-flip test).")
    return " ".join(sentences)
