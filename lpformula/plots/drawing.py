"""One response on one axes: its line, its bands, and the look that all plots share."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula import budget, options
from lpformula.arrays import Array
from lpformula.exceptions import LPError
from lpformula.results.bands import band_pieces

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Okabe and Ito's colours, which differ under every common colour blindness. Dashes and markers
# tell the lines apart in black and white.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_DASHES = ("-", (0, (6, 1.5, 1, 1.5)), (0, (1, 1)), (0, (8, 2)), (0, (4, 1, 1, 1, 1, 1)))
_MARKERS = "osD^v"
_MOST_PIXELS = 2**16  # along one side
SHADE = 0.18
SIGNIFICANCE: dict[str, Any] = {"linestyle": (0, (4, 3)), "linewidth": 1.0}
FIXED: dict[str, Any] = {"marker": "o", "markerfacecolor": "white", "linestyle": ""}


def line_style(number: int, horizons: Sequence[int] | Array = (0, 1)) -> dict[str, Any]:
    """Markers show which horizons were estimated, unless all were."""
    style = {
        "color": COLORS[number % len(COLORS)],
        "linestyle": _DASHES[number % len(_DASHES)],
        "linewidth": 1.8,
    }
    if set(np.diff(horizons)) != {1}:
        style |= {"marker": _MARKERS[number % len(_MARKERS)], "markersize": 4}
    return style


def axes_grid(
    ax: Any, rows: int = 1, columns: int = 1, figsize: tuple[float, float] | None = None
) -> tuple[Figure, list[Axes]]:
    """The caller's axes, or those of a new figure, row by row."""
    if ax is None:
        import matplotlib.pyplot as plt

        size = (6.4, 4.2) if rows * columns == 1 else (max(6.4, 3.2 * columns), 2.3 * rows + 0.9)
        figure, grid = plt.subplots(
            rows,
            columns,
            figsize=size if figsize is None else _checked_size(figsize),
            squeeze=False,
            layout="constrained",
        )
        return figure, list(grid.flat)
    axes = list(given_axes(ax).flat)
    if len(axes) != rows * columns:
        raise LPError(
            f"This plot has {rows} x {columns} panels, but ax= holds {len(axes)}. Pass the axes "
            f"of plt.subplots({rows}, {columns}), or pick a response with "
            "select(outcome=, shock=)."
        )
    from matplotlib import rcParams

    # Names are escaped for the present settings, which need not be those the axes were made under.
    for item in axes:
        for text in (item.title, item.xaxis.label, item.yaxis.label):
            text.set(usetex=rcParams["text.usetex"], parse_math=rcParams["text.parse_math"])
    return axes[0].figure.figure, axes


def given_axes(ax: Any) -> Array:
    from matplotlib.axes import Axes

    with suppress(ValueError):  # rows of different lengths
        axes = np.array(options.items(ax), dtype=object)
        if all(isinstance(item, Axes) for item in axes.flat):
            return axes
    raise LPError(f"ax must be matplotlib Axes, or an array of them, not {ax!r}.")


def _checked_size(figsize: Any) -> Any:
    """Width and height, and the unit that matplotlib takes in third place."""
    from matplotlib.figure import Figure

    parts = tuple(options.items(figsize))
    if len(parts) in (2, 3) and all(options.is_number(side) and side > 0 for side in parts[:2]):
        try:
            width, height = Figure(figsize=parts).bbox.size
        except (TypeError, ValueError, KeyError):
            width = height = 0
        if 1 <= min(width, height) <= max(width, height) < _MOST_PIXELS:
            request = f"figsize={figsize!r}"
            budget.check("numbers", 4 * int(width * height), request, "It is in inches: lower it.")
            return parts
    raise LPError(
        f"figsize must be a width and a height in inches, as in figsize=(6, 4), not {figsize!r}."
    )


def caption(name: str, value: object) -> str:
    """The caller's text, whose mathematics would otherwise fail only when it is drawn."""
    from matplotlib import cbook, mathtext, rcParams

    text = options.text(name, value)
    if rcParams["text.parse_math"] and not rcParams["text.usetex"]:
        try:
            for line in filter(cbook.is_math_text, text.split("\n")):
                mathtext.MathTextParser("path").parse(line)
        except ValueError as error:
            raise LPError(
                f"matplotlib cannot read the mathematics in {name}: {text!r}. Correct it, or "
                r"write \$ for a dollar sign."
            ) from error
    return text


def tidy(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def horizon_axis(ax: Axes, horizons: Sequence[int] | Array) -> None:
    """Whole-number ticks at the true horizons, a zero line, and a line at impact after leads."""
    from matplotlib.ticker import MaxNLocator

    ordered = np.unique(horizons)
    if len(ordered) <= 9 and len(set(np.diff(ordered))) <= 1:
        ax.set_xticks(ordered)
    else:
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 4, 5, 10]))
    ax.axhline(0, color="0.2", linewidth=0.7, zorder=1.5)
    if ordered[0] < 0 <= ordered[-1]:
        ax.axvline(0, color="0.6", linewidth=0.7, zorder=1.5)
    if len(ordered) > 1:
        ax.margins(x=0.02)
    else:
        ax.set_xlim(ordered[0] - 1, ordered[0] + 1)
    tidy(ax)


def mark_fixed(ax: Axes, horizons: Array, values: Array, color: str) -> None:
    """Or a run of zeros that were never estimated would pass for a perfect pre-trend."""
    ax.plot(horizons, values, color=color, markersize=4, zorder=2.6, **FIXED)


def is_interval(pieces: Sequence[tuple[float, float]]) -> bool:
    return len(pieces) == 1 and bool(np.isfinite(pieces[0]).all())


def shade_band(ax: Axes, horizons: Array, band: pd.DataFrame, color: str) -> None:
    """Shade runs of bounded intervals as a ribbon, and a lone interval as a bar."""
    pieces = band_pieces(band)
    for bounded, run in groupby(range(len(pieces)), lambda i: is_interval(pieces[i])):
        rows = list(run)
        if bounded:
            ends = np.array([pieces[i][0] for i in rows])
            x = horizons[rows] if len(rows) > 1 else _bar(horizons, rows[0])
            ax.fill_between(x, ends[:, 0], ends[:, 1], color=color, alpha=SHADE, linewidth=0)


def draw_irregular_sets(ax: Axes, bands: Sequence[tuple[Array, pd.DataFrame, str]]) -> set[str]:
    """Draw what a ribbon cannot: pieces as bars, an arrow where one has no end, x where none is.

    It fixes the vertical limits, so it comes last. Returns the markers that it used.
    """
    sets = [
        (horizons, row, pieces, color)
        for horizons, band, color in bands
        for row, pieces in enumerate(band_pieces(band))
        if not is_interval(pieces) and (pieces or "intervals" in band)
    ]
    if not sets:
        return set()
    bottom, top = _limits(ax, [end for _, _, pieces, _ in sets for end in np.ravel(pieces)])
    used, colors = set(), list(dict.fromkeys(color for *_, color in sets))
    for horizons, row, pieces, color in sets:
        left, right = _bar(horizons, row)
        edges = np.linspace(left, right, len(colors) + 1)
        bar = edges[colors.index(color) :][:2]  # side by side, where lines share a panel
        marks = [] if pieces else [("x", bottom)]
        for low, high in pieces:
            if low < top and high > bottom:
                ends = max(low, bottom), min(high, top)
                ax.fill_between(bar, *ends, color=color, alpha=SHADE, linewidth=0)
            marks += [("v", bottom)] * bool(low == -np.inf) + [("^", top)] * bool(high == np.inf)
        for marker, y in marks:
            ax.plot(bar.mean(), y, marker, color=color, markersize=5, clip_on=False, zorder=3)
            used.add(marker)
    ax.set_ylim(bottom, top)
    return used


def _limits(ax: Axes, ends: Sequence[float]) -> tuple[float, float]:
    """Room for the finite ends, short of those so far out that they would flatten the plot."""
    ax.autoscale_view()
    bottom, top = ax.get_ylim()
    reach = 2 * (top - bottom)
    near = [end for end in ends if bottom - reach < end < top + reach]
    bottom, top = min([bottom, *near]), max([top, *near])
    return bottom - 0.08 * (top - bottom), top + 0.08 * (top - bottom)


def _bar(horizons: Array, row: int) -> Array:
    half = 0.4 * np.diff(horizons).min() if len(horizons) > 1 else 0.15
    return horizons[row] + np.array([-half, half])


def add_legend(owner: Figure | Axes, entries: dict[str, Any], **options: Any) -> None:
    """``entries`` maps text, already escaped, to a handle."""
    if entries:
        blanks = [" "] * len(entries)
        look: dict[str, Any] = {"edgecolor": "none", "handlelength": 2.6}
        legend = owner.legend(entries.values(), blanks, **look, **options)
        # Set afterwards, because matplotlib drops a label that starts with an underscore.
        for item, text in zip(legend.get_texts(), entries, strict=True):
            item.set_text(text)
