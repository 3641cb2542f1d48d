"""Several results side by side, for a paper."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.exceptions import LPError
from lpformula.report.text import number_format, numeral, percent, quantity, renaming
from lpformula.results import bands, regressions
from lpformula.results.estimates import Estimates
from lpformula.results.facade import held_by
from lpformula.results.labels import Path
from lpformula.results.posterior import PosteriorEstimates

if TYPE_CHECKING:
    from lpformula.report.tables import Table

_MOST_DIGITS = 100
_STARS = (0.1, 0.05, 0.01)
_BANDS = {"bootstrap": "bootstrap intervals", "anderson-rubin": "Anderson-Rubin sets"}
_UNSAID = ("", "Response", "size 1")


class _Key(NamedTuple):
    """What a column holds."""

    model: str
    outcome: str
    shock: str
    state: str
    quantity: str
    size: float


_Columns = dict[_Key, pd.DataFrame]


@options.checks_keywords
def comparison_table(
    results: Mapping[str, Any] | Sequence[Any],
    *,
    horizons: Iterable[int] | None = None,
    below: str = "std_err",
    alpha: float = 0.05,
    stars: bool = False,
    digits: int | None = None,
    labels: Mapping[str, str] | None = None,
    title: str = "",
) -> Table:
    """Set several results side by side: a row for each horizon, a column for each response.

    Parameters
    ----------
    results : dict or list
        Results of ``fit()`` or ``fit_bayes()``. The keys of a dict head the columns; a list is
        numbered (1), (2), ...
    horizons : iterable of int, optional
        The rows. By default every horizon of any result.
    below : {"std_err", "interval", "bootstrap", "anderson-rubin"}
        What stands under each estimate: its standard error, its pointwise interval, or that
        method of ``conf_bands`` with its defaults.
    alpha : float
        The intervals have level ``1 - alpha``.
    stars : bool
        Mark p-values below 0.1, 0.05 and 0.01 with one, two and three stars. They are those of the
        standard errors, whatever ``below`` is.
    digits : int, optional
        Decimals. By default each column shows three digits of its median standard error.
    labels : dict, optional
        Text to print in place of the names of outcomes, shocks and states.
    title : str
        Printed above the table.

    Returns
    -------
    statsmodels.iolib.table.SimpleTable
        With ``as_text()``, ``as_html()``, ``as_latex()`` (for ``booktabs``) and ``as_csv()``,
        which has a line for each estimate, at full precision. Names stay text in all four.

    Examples
    --------
    >>> import lpformula as lpf
    >>> data = lpf.datasets.load_macro()
    >>> fits = {
    ...     f"{p} lags": lpf.lp(f"unemp ~ lp(rate, h=1:12) + lags(unemp, rate, {p})", data).fit()
    ...     for p in (2, 4)
    ... }
    >>> print(lpf.comparison_table(fits, horizons=[4, 12], digits=2))
    ===========================
    Horizon      2 lags  4 lags
    ---------------------------
    4            -0.15   -0.18
                 (0.10)  (0.11)
    12            0.37    0.39
                 (0.10)  (0.10)
    Most rows     197     195
    Fewest rows   189     187
    ===========================
    Outcome: unemp. Shock: rate. Standard errors in parentheses.
    """
    from lpformula.report.tables import ComparisonTable

    below = options.choice("below", below, ("std_err", "interval", *_BANDS))
    alpha, stars = options.significance_level(alpha), options.flag("stars", stars)
    digits = None if digits is None else options.whole("digits", digits, most=_MOST_DIGITS)
    title = options.text("title", title)
    columns = dict(_columns(named_results(results, "results"), alpha, below))
    shown = _horizons(columns, horizons)
    cells = [_cells(frame, shown, below, stars, digits) for frame in columns.values()]
    stubs = [*(stub for h in shown for stub in (numeral(h), "")), "Most rows", "Fewest rows"]
    names = [name for key in columns for name in (key.model, key.outcome, key.shock, key.state)]
    header, shared = _header(list(columns), renaming(labels, names))
    under = f"{percent(1 - alpha)} {_BANDS.get(below, 'intervals')} below."
    footer = [shared, "Standard errors in parentheses." if below == "std_err" else under]
    footer += ["* p < 0.1, ** p < 0.05, *** p < 0.01."] * stars
    rows = list(zip(stubs, *cells, strict=True))
    weakest = [frame["effective_f"].reindex(shown).min() for frame in columns.values()]
    if pd.notna(weakest).any():
        rows.append(("Lowest effective F", *(numeral(value, ".1f") for value in weakest)))
    return ComparisonTable(rows, header, title, " ".join(footer).strip(), _records(columns, shown))


def named_results(results: Any, argument: str, first: int = 1) -> dict[str, Any]:
    """A dict as it is, and anything else numbered from ``first``."""
    if not isinstance(results, Mapping):
        listed = results if isinstance(results, list | tuple) else [results]
        results = {f"({number})": item for number, item in enumerate(listed, first)}
    if not results:
        raise LPError(f"{argument} is empty. Pass a list or a dict of fitted results.")
    named = {str(name): held_by(item) for name, item in results.items()}
    if len(named) < len(results):
        raise LPError(
            f"Two keys of {argument} print alike: {options.listing(results)}. Rename one."
        )
    return named


def response_frame(name: str, results: Any, alpha: float) -> pd.DataFrame:
    if not isinstance(results, Estimates | PosteriorEstimates):
        fix = "Call its fit() first." if hasattr(results, "fit") else "Pass what fit() returns."
        raise LPError(f"{name} is a {type(results).__name__}, not a fitted local projection. {fix}")
    return results.to_frame(alpha=alpha)


def _columns(
    named: dict[str, Any], alpha: float, below: str
) -> Iterator[tuple[_Key, pd.DataFrame]]:
    for name, results in named.items():
        frame = response_frame(name, results, alpha).astype({"state": object}).fillna({"state": ""})
        frame["effective_f"] = _effective_f(results)
        if below in _BANDS:
            band = _band(results, alpha, below).reset_index(drop=True)
            frame = frame.assign(**band.filter(["lower", "upper", "intervals"]))
        what = quantity(results.steps)
        for (outcome, shock, state), rows in frame.groupby(list(Path._fields), sort=False):
            key = _Key(name, outcome, shock, state, what, results.shock_size[shock])
            yield key, rows.set_index("horizon")


def _band(results: Estimates | PosteriorEstimates, alpha: float, method: str) -> pd.DataFrame:
    if isinstance(results, Estimates):
        return bands.conf_bands(results, alpha, method)
    return results.conf_bands(alpha, method)


def _effective_f(results: Estimates | PosteriorEstimates) -> Any:
    if (
        not isinstance(results, Estimates)
        or (stage := regressions.any_first_stage(results)) is None
    ):
        return math.nan
    return stage["effective_f"].where(results.bse > 0).to_numpy()


def _horizons(columns: _Columns, wanted: Iterable[int] | None) -> list[int]:
    known = sorted({int(h) for frame in columns.values() for h in frame.index})
    if wanted is None:
        return known
    listed = options.items(wanted) if np.iterable(wanted) else []
    if not listed or any(not options.is_whole(h) or h not in known for h in listed):
        raise LPError(
            f"horizons must list some of those estimated, {options.listing(known)}, not {wanted!r}."
        )
    return [int(h) for h in listed]


def _cells(
    frame: pd.DataFrame, horizons: list[int], below: str, stars: bool, digits: int | None
) -> list[str]:
    form = number_format(frame["estimate"], frame["std_err"]) if digits is None else f".{digits}f"
    cells: list[str] = []
    for _, row in frame.reindex(horizons).iterrows():
        marks = "*" * sum(stars and row.get("pvalue", 1) < level for level in _STARS)
        under: str = numeral(row["std_err"], form, "({})")
        if below != "std_err" and pd.notna(row["estimate"]):
            under = _set_text(row.get("intervals", [(row["lower"], row["upper"])]), form)
        is_fixed = row["std_err"] == 0
        cells += [numeral(row["estimate"], form, "{}" + marks), "fixed" if is_fixed else under]
    nobs = frame["nobs"].reindex(horizons)
    return [*cells, numeral(nobs.max(), ".0f"), numeral(nobs.min(), ".0f")]


def _set_text(pieces: Sequence[tuple[float, float]], form: str) -> str:
    texts = [numeral(low, form, f"[{{}}, {numeral(high, form)}]") for low, high in pieces]
    return texts[0] if len(texts) == 1 else " or ".join(texts) or "empty"


def _records(columns: _Columns, horizons: list[int]) -> list[list[str]]:
    numbers = ["estimate", "std_err", "pvalue", "lower", "upper"]
    records = [[*_Key._fields, "horizon", *numbers, "nobs"]]
    for key, frame in columns.items():
        for h in filter(frame.index.__contains__, horizons):
            values = (numeral(value, "g") for value in frame.reindex(columns=numbers).loc[h])
            where = [*key[:-1], numeral(key.size, "g"), numeral(h)]
            records.append([*where, *values, numeral(int(frame["nobs"][h]))])
    return records


def _header(keys: list[_Key], labels: Mapping[str, str]) -> tuple[list[list[str]], str]:
    """A row for the models and for whatever else differs, and a sentence on what does not."""
    texts = ([*key[:-1], f"size {key.size:.4g}"] for key in keys)
    models, *levels = ([labels.get(x, x) for x in names] for names in zip(*texts, strict=True))
    rows = [models, *(names for names in levels if len(set(names)) > 1)]
    sentences = ("Outcome: {}.", "Shock: {}.", "State: {}.", "{}.", "Shock of {}.")
    shared = [
        sentence.format(names[0])
        for sentence, names in zip(sentences, levels, strict=True)
        if len(set(names)) == 1 and names[0] not in _UNSAID
    ]
    stubs = [*[""] * (len(rows) - 1), "Horizon"]
    return [[stub, *row] for stub, row in zip(stubs, rows, strict=True)], " ".join(shared)
