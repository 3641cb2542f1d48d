"""Plots of a posterior: credible bands, and the density of the first-stage coefficient."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lpformula import options
from lpformula.arrays import Array
from lpformula.plots import drawing
from lpformula.plots.figure import Layer, draw_responses
from lpformula.plots.responses import checked_levels, compared_layers
from lpformula.report.text import percent, plot_text
from lpformula.results.posterior import PosteriorEstimates

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_KEYWORDS = ("ax", "title", "labels", "xlabel", "ylabel", "legend", "figsize")
_POINTS = 400


def plot(
    results: PosteriorEstimates,
    *,
    alpha: float = 0.05,
    levels: float | Sequence[float] | None = None,
    compare: Any = None,
    **keywords: Any,
) -> Figure:
    """Posterior medians with credible bands, in a panel for each outcome.

    The bands have the ``levels`` given, or else 0.68 and ``1 - alpha``. ``compare``, ``ax``,
    ``title``, ``labels``, ``xlabel``, ``ylabel``, ``legend`` and ``figsize`` are as in
    :meth:`LPResults.plot`.
    """
    valid = ("alpha", "levels", "compare", *_KEYWORDS)
    options.known_keys("plot() of a posterior", keywords, valid)
    outer = 1 - options.significance_level(alpha)
    levels = [min(0.68, outer), outer] if levels is None else levels
    others = [] if compare is None else compared_layers(results, compare)
    own = _layer(results, levels, "Posterior median" if others else "")
    return draw_responses([own, *others], **keywords)


def plot_stages(results: PosteriorEstimates, *, alpha: float = 0.05, **keywords: Any) -> Figure:
    """These responses overlaid with those of :meth:`one_stage`; keywords as in :meth:`plot`."""
    results.require_instrument("plot_stages()")
    options.known_keys("plot_stages()", keywords, _KEYWORDS)
    level = 1 - options.significance_level(alpha)
    two = _layer(results, level, "Two stages")
    one = _layer(results.one_stage(), level, "One stage")
    return draw_responses([two, one], **keywords)


def plot_first_stage(
    results: PosteriorEstimates, h: int | None = None, outcome: str | None = None, *, ax: Any = None
) -> Figure:
    """The posterior density of the first-stage coefficient, with the mass above 1 shaded.

    Each outcome and horizon has its own draws of it. The default is the first of each.
    """
    results.require_instrument("plot_first_stage()")
    place = 0 if h is None else results.labels.place_of(h)
    entry = results.select(outcome).posterior.entries[place]
    names = results.design.columns[-1].name, results.labels.paths[0].shock
    return _draw_first_stage(entry.draws.pi.ravel(), results.prior.first_stage, *names, ax)


def _layer(results: PosteriorEstimates, levels: float | Sequence[float], name: str = "") -> Layer:
    bands = {
        f"{percent(level)} credible band": results.conf_bands(1 - level)
        for level in checked_levels(levels)
    }
    return Layer(results.to_frame(), name, bands)


def _draw_first_stage(
    draws: Array, bounds: tuple[float, float], instrument: str, shock: str, ax: Any
) -> Figure:
    figure, (axes,) = drawing.axes_grid(ax)
    grid, density = _density(draws, bounds)
    axes.plot(grid, density, **drawing.line_style(0))
    axes.fill_between(grid, density, where=grid >= 1, color=drawing.COLORS[1], alpha=0.4, lw=0)
    # A line at 1 would flatten a density that lives on quite another scale.
    if max(grid[0] - 1, 1 - grid[-1]) < 2 * np.ptp(grid):
        axes.axvline(1, color="0.2", **drawing.SIGNIFICANCE)
    axes.set_title(f"First stage: probability above 1 is {np.mean(draws > 1):.2f}")
    axes.set_xlabel(plot_text(f"Effect of {instrument} on {shock}"))
    axes.set_ylabel("Posterior density")
    axes.set_ylim(bottom=0)
    drawing.tidy(axes)
    return figure


def _density(draws: Array, bounds: tuple[float, float]) -> tuple[Array, Array]:
    """A kernel estimate, reflected at the prior's bounds so that no mass leaks past them."""
    from scipy.stats import gaussian_kde

    kernel, margin = gaussian_kde(draws), 0.3 * draws.std()
    low, high = max(bounds[0], draws.min() - margin), min(bounds[1], draws.max() + margin)
    grid = np.union1d(np.linspace(low, high, _POINTS), [np.clip(1, low, high)])
    return grid, kernel(grid) + sum(kernel(2 * bound - grid) for bound in bounds)
