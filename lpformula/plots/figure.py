"""A grid of responses, outcomes by shocks, drawn from frames."""

from __future__ import annotations

import textwrap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.exceptions import LPError
from lpformula.plots import drawing
from lpformula.report.text import plot_text, renaming

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_PANELS = 144
_MARKS = {"^": "unbounded", "v": "unbounded", "x": "empty set", "o": "fixed by construction"}


@dataclass(frozen=True)
class Layer:
    """The responses of one model. Bands have ``lower`` and ``upper``, in the frame's row order."""

    frame: pd.DataFrame
    """Columns ``outcome``, ``shock``, ``state``, ``horizon`` and ``estimate``."""
    name: str = ""
    bands: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Shaded, by their text in the legend, narrowest first."""
    significance: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    """Dashed, by their text in the legend."""
    quantity: str = "Response"

    def distinct(self, level: str) -> list[str]:
        return list(dict.fromkeys(self.frame[level]))


@dataclass(frozen=True)
class _Curve:
    layer: Layer
    rows: Array
    panel: tuple[str, str]
    names: tuple[str, ...]
    """What sets it apart in its panel: the model, the state, a variable of another name."""

    def column(self, name: str) -> Array:
        return self.layer.frame[name].to_numpy()[self.rows]

    def is_fixed(self) -> Array:
        if "std_err" not in self.layer.frame:
            return np.zeros(len(self.rows), dtype=bool)
        return self.column("std_err") == 0


def draw_responses(
    layers: Sequence[Layer],
    *,
    ax: Any = None,
    title: str | None = None,
    labels: Mapping[str, str] | None = None,
    xlabel: str = "Horizon",
    ylabel: str | None = None,
    legend: bool = True,
    figsize: tuple[float, float] | None = None,
) -> Figure:
    """A panel for each outcome and shock of the first layer, with states and layers overlaid."""
    title = None if title is None else drawing.caption("title", title)
    xlabel, ylabel = drawing.caption("xlabel", xlabel), drawing.caption("ylabel", ylabel)
    legend = options.flag("legend", legend)
    curves = [curve for layer in layers for curve in _curves(layer, layers[0])]
    shown = _renamer(labels, curves)
    panels = list(dict.fromkeys(curve.panel for curve in curves))
    rows, columns = _shape(layers[0], len(panels), ax)
    figure, axes = drawing.axes_grid(ax, rows, columns, figsize)
    numbers = {names: i for i, names in enumerate(dict.fromkeys(c.names for c in curves))}
    marks: set[str] = set()
    for place, (panel, target) in enumerate(zip(panels, axes, strict=False)):
        marks |= _draw_panel(target, [curve for curve in curves if curve.panel == panel], numbers)
        heading = f"{layers[0].quantity} of {shown(panel[0])} to {shown(panel[1])}"
        _set_heading(target, heading, in_grid=len(panels) > 1 or ax is not None)
        target.set_xlabel(xlabel if place + columns >= len(panels) else "")
        target.set_ylabel(ylabel if place % columns == 0 else "")
    for spare in axes[len(panels) :]:
        spare.remove()
    if title is not None and len(panels) == 1:
        axes[0].set_title(title)
    elif title:
        figure.suptitle(title)
    if legend:
        entries = _line_entries(curves, numbers, shown) | _band_entries(layers, curves, marks)
        _place_legend(figure, None if ax is None else axes[0], entries)
    return figure


def _curves(layer: Layer, first: Layer) -> Iterator[_Curve]:
    """Paths go to the panel of their names. If both layers have just one, it may differ."""
    levels = ("outcome", "shock")
    alone = [len(layer.distinct(level)) == len(first.distinct(level)) == 1 for level in levels]
    panels = set(zip(first.frame["outcome"], first.frame["shock"], strict=True))
    paths = layer.frame[[*levels, "state"]].astype(object).fillna({"state": ""})
    found = False
    for path in dict.fromkeys(paths.itertuples(index=False)):
        outcome, shock = (
            first.distinct(level)[0] if single else getattr(path, level)
            for level, single in zip(levels, alone, strict=True)
        )
        if (outcome, shock) in panels:
            others = [name for name in path[:2] if name not in (outcome, shock)]
            names = tuple(filter(None, [layer.name, *others, path.state]))
            rows = np.flatnonzero((paths == list(path)).all(axis=1))
            found = True
            yield _Curve(layer, rows, (outcome, shock), names)
    if not found:
        raise LPError(
            f"{layer.name!r} has none of the plotted responses: its outcomes are "
            f"{options.listing(layer.distinct('outcome'))} and its shocks "
            f"{options.listing(layer.distinct('shock'))}. Narrow both with select()."
        )


def _renamer(labels: Mapping[str, str] | None, curves: list[_Curve]) -> Callable[[str], str]:
    given = renaming(labels, (name for curve in curves for name in (*curve.panel, *curve.names)))
    return lambda name: drawing.caption("labels", given[name]) if name in given else plot_text(name)


def _shape(layer: Layer, panels: int, ax: Any) -> tuple[int, int]:
    if panels > _MOST_PANELS:
        raise LPError(
            f"{panels} panels are too many for one figure (the limit is {_MOST_PANELS}). "
            "Pick some with select(outcome=, shock=)."
        )
    given = drawing.given_axes(ax).shape if ax is not None else ()
    if len(given) == 2 and given[0] * given[1] == panels:
        return given[0], given[1]
    outcomes, shocks = len(layer.distinct("outcome")), len(layer.distinct("shock"))
    if min(outcomes, shocks) > 1:
        return outcomes, shocks
    columns = panels if ax is not None else 2 if panels == 4 else min(panels, 3)
    return -(-panels // columns), columns


def _draw_panel(ax: Axes, curves: list[_Curve], numbers: dict[tuple[str, ...], int]) -> set[str]:
    shaded, marks = [], set()
    for curve in curves:
        horizons = curve.column("horizon")
        style = drawing.line_style(numbers[curve.names], horizons)
        ax.plot(horizons, curve.column("estimate"), zorder=2.5, **style)
        fixed = curve.is_fixed()
        if fixed.any() and curve.layer.bands:
            drawing.mark_fixed(ax, horizons[fixed], curve.column("estimate")[fixed], style["color"])
            marks.add("o")
        for band in curve.layer.bands.values():
            shaded.append((horizons, band.iloc[curve.rows], style["color"]))
            drawing.shade_band(ax, *shaded[-1])
        dashes = {**drawing.SIGNIFICANCE, "marker": "_" if len(horizons) == 1 else ""}
        for band in curve.layer.significance.values():
            ends = band[["lower", "upper"]].to_numpy(float)[curve.rows]
            ends[fixed] = np.nan
            ax.plot(horizons, ends, color=style["color"] if len(numbers) > 1 else "0.2", **dashes)
    drawing.horizon_axis(ax, np.concatenate([curve.column("horizon") for curve in curves]))
    return marks | drawing.draw_irregular_sets(ax, shaded)


def _set_heading(ax: Axes, heading: str, in_grid: bool) -> None:
    # A break inside $...$ would undo a label's mathematics.
    if "$" not in heading.replace(r"\$", ""):
        heading = textwrap.fill(heading, 38 if in_grid else 64, break_long_words=False)
    ax.set_title(heading, fontsize="medium" if in_grid else "large")


def _line_entries(
    curves: list[_Curve], numbers: dict[tuple[str, ...], int], shown: Callable[[str], str]
) -> dict[str, Any]:
    from matplotlib.lines import Line2D

    return {
        ", ".join(map(shown, curve.names)) or "Estimate": Line2D(
            [], [], **drawing.line_style(numbers[curve.names], curve.column("horizon"))
        )
        for curve in curves
    }


def _band_entries(layers: Sequence[Layer], curves: list[_Curve], marks: set[str]) -> dict[str, Any]:
    from matplotlib.lines import Line2D
    from matplotlib.patches import Patch

    shaded = {curve.names for curve in curves if curve.layer.bands}
    color = drawing.COLORS[0] if shaded == {curves[0].names} else "0.3"
    entries: dict[str, Any] = {}
    for layer in layers:
        for depth, name in zip(range(len(layer.bands), 0, -1), layer.bands, strict=True):
            opacity = 1 - (1 - drawing.SHADE) ** depth
            entries.setdefault(name, Patch(color=color, alpha=opacity, linewidth=0))
        for name in layer.significance:
            entries[name] = Line2D([], [], color="0.2", **drawing.SIGNIFICANCE)
    for marker in sorted(marks):
        look = drawing.FIXED if marker == "o" else {"marker": marker, "linestyle": ""}
        handle = Line2D([], [], color=color, markersize=5, **look)
        entries.setdefault(_MARKS[marker], handle)
    return {plot_text(name): handle for name, handle in entries.items()}


def _place_legend(figure: Figure, ax: Axes | None, entries: dict[str, Any]) -> None:
    """Under a figure of our own, in as few rows as fit; inside the caller's axes."""
    if ax is not None:
        drawing.add_legend(ax, entries, fontsize="small")
        return
    for rows in range(1, len(entries) + 1):
        columns = -(-len(entries) // rows)
        drawing.add_legend(
            figure, entries, loc="outside lower center", ncols=columns, fontsize="small"
        )
        if columns == 1 or figure.legends[-1].get_window_extent().width <= figure.bbox.width:
            return
        figure.legends[-1].remove()
