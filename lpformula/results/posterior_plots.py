"""Plots of a posterior: credible bands, and the density of the first-stage coefficient."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lpformula.arrays import Array
from lpformula.results import drawing
from lpformula.results.figure import Layer
from lpformula.results.plots import checked_levels
from lpformula.results.text import percent, plot_text

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from lpformula.results.posterior import BayesResults

KEYWORDS = ("ax", "title", "labels", "xlabel", "ylabel", "legend", "figsize")
_POINTS = 400


def layer(results: BayesResults, levels: float | Sequence[float], name: str = "") -> Layer:
    bands = {
        f"{percent(level)} credible band": results.conf_bands(1 - level)
        for level in checked_levels(levels)
    }
    return Layer(results.to_frame(), name, bands)


def draw_first_stage(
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
