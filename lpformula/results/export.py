"""Several results side by side, for a paper."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from lpformula import options
from lpformula.exceptions import LPError
from lpformula.results.labels import Path
from lpformula.results.text import number_format, numeral, percent, renaming

if TYPE_CHECKING:
    from lpformula.results.report import Table

_STARS = (0.1, 0.05, 0.01)
_Columns = dict[tuple[str, ...], pd.DataFrame]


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
    below : {"std_err", "interval"}
        What stands under each estimate: its standard error, or its pointwise interval.
    alpha : float
        The intervals have level ``1 - alpha``.
    stars : bool
        Mark p-values below 0.1, 0.05 and 0.01 with one, two and three stars.
    digits : int, optional
        Decimals. By default each column shows three digits of its median standard error.
    labels : dict, optional
        Text to print in place of the names of outcomes, shocks and states.
    title : str
        Printed above the table.

    Returns
    -------
    statsmodels.iolib.table.SimpleTable
        With ``as_text()``, ``as_html()``, ``as_latex_tabular()`` (for ``booktabs``) and
        ``as_csv()``, which has a line for each estimate, at full precision. Names stay text in
        all four.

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
    from lpformula.results.report import ComparisonTable

    below = options.choice("below", below, ("std_err", "interval"))
    alpha, stars = options.significance_level(alpha), options.flag("stars", stars)
    digits = None if digits is None else options.whole("digits", digits)
    columns = dict(_columns(named_results(results, "results"), alpha))
    shown = _horizons(columns, horizons)
    cells = [_cells(frame, shown, below, stars, digits) for frame in columns.values()]
    stubs = [*(stub for h in shown for stub in (numeral(h), "")), "Most rows", "Fewest rows"]
    header, shared = _header(
        list(columns), renaming(labels, [name for key in columns for name in key])
    )
    under = "Standard errors in parentheses."
    footer = [shared, under if below == "std_err" else f"{percent(1 - alpha)} intervals below."]
    footer += ["* p < 0.1, ** p < 0.05, *** p < 0.01."] * stars
    rows = list(zip(stubs, *cells, strict=True))
    return ComparisonTable(rows, header, title, " ".join(footer).strip(), _records(columns, shown))


def named_results(results: Any, argument: str, first: int = 1) -> dict[str, Any]:
    """A dict as it is, and anything else numbered from ``first``."""
    if not isinstance(results, Mapping):
        listed = results if isinstance(results, list | tuple) else [results]
        results = {f"({number})": item for number, item in enumerate(listed, first)}
    if not results:
        raise LPError(f"{argument} is empty. Pass a list or a dict of fitted results.")
    return {str(name): item for name, item in results.items()}


def response_frame(name: str, results: Any, alpha: float) -> pd.DataFrame:
    if not (hasattr(results, "conf_bands") and hasattr(results, "to_frame")):
        fix = "Call its fit() first." if hasattr(results, "fit") else "Pass what fit() returns."
        raise LPError(f"{name} is a {type(results).__name__}, not a fitted local projection. {fix}")
    return results.to_frame(alpha=alpha)


def _columns(named: dict[str, Any], alpha: float) -> Iterator[tuple[tuple[str, ...], pd.DataFrame]]:
    for name, results in named.items():
        frame = response_frame(name, results, alpha).astype({"state": object}).fillna({"state": ""})
        for path, rows in frame.groupby(list(Path._fields), sort=False):
            yield (name, *map(str, path)), rows.set_index("horizon")


def _horizons(columns: _Columns, wanted: Iterable[int] | None) -> list[int]:
    known = sorted({int(h) for frame in columns.values() for h in frame.index})
    if wanted is None:
        return known
    listed = list(wanted) if isinstance(wanted, Iterable) else []
    if not listed or any(h not in known for h in listed):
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
        under = numeral(row["std_err"], form, "({})")
        if below == "interval":
            under = numeral(row["lower"], form, f"[{{}}, {numeral(row['upper'], form)}]")
        is_fixed = row["std_err"] == 0
        cells += [numeral(row["estimate"], form, "{}" + marks), "fixed" if is_fixed else under]
    nobs = frame["nobs"].reindex(horizons)
    return [*cells, numeral(nobs.max(), ".0f"), numeral(nobs.min(), ".0f")]


def _records(columns: _Columns, horizons: list[int]) -> list[list[str]]:
    numbers = ["estimate", "std_err", "pvalue", "lower", "upper"]
    records = [["model", *Path._fields, "horizon", *numbers, "nobs"]]
    for key, frame in columns.items():
        for h in filter(frame.index.__contains__, horizons):
            values = (numeral(value, "g") for value in frame.reindex(columns=numbers).loc[h])
            records.append([*key, numeral(h), *values, numeral(int(frame["nobs"][h]))])
    return records


def _header(keys: list[tuple[str, ...]], labels: Mapping[str, str]) -> tuple[list[list[str]], str]:
    """A row for the models and for whatever else differs, and a sentence on what does not."""
    models, *levels = ([labels.get(x, x) for x in names] for names in zip(*keys, strict=True))
    rows = [models, *(names for names in levels if len(set(names)) > 1)]
    shared = [
        f"{level.capitalize()}: {names[0]}."
        for level, names in zip(Path._fields, levels, strict=True)
        if len(set(names)) == 1 and names[0]
    ]
    stubs = [*[""] * (len(rows) - 1), "Horizon"]
    return [[stub, *row] for stub, row in zip(stubs, rows, strict=True)], " ".join(shared)
