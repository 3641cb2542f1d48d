"""The figure of a Monte Carlo experiment."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula.plots import drawing
from lpformula.report.text import plot_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TITLES = {"coverage": "Coverage of the truth", "rejection": "Rejection of zero"}


def draw_experiment(
    estimates: pd.DataFrame, accuracy: pd.DataFrame, bands: pd.DataFrame, alphas: dict[str, float]
) -> "Figure":
    horizons = accuracy.index.unique("horizon")
    paths = np.arange(len(accuracy)).reshape(-1, len(horizons))
    rates = [rate for rate in _TITLES if bands[rate].notna().any()]
    columns = 1 + len(rates)
    size = (3.3 * columns, 2.6 * len(paths) + 0.8)
    figure, axes = drawing.axes_grid(None, len(paths), columns, size)
    legend: dict[str, Any] = {}
    for place, rows in enumerate(paths):
        first, *others = axes[place * columns : (place + 1) * columns]
        legend |= _draw_estimates(first, estimates.iloc[:, rows], accuracy["truth"].iloc[rows])
        if accuracy.index.nlevels > 1:
            first.set_ylabel(plot_text(", ".join(accuracy.index[rows[0]][:-1])))
        for ax, rate in zip(others, rates, strict=True):
            for number, (band, alpha) in enumerate(alphas.items()):
                table = bands.xs(band, level="band").iloc[rows].set_axis(horizons)
                if table[rate].notna().any():
                    legend[plot_text(str(band))] = _draw_rate(ax, table, rate, number, alpha)
    for ax in axes:
        ax.set_ylim(ax.get_ylim())  # or the zero line would flatten coverage near 1
        drawing.horizon_axis(ax, horizons.to_numpy())
    for ax in axes[-columns:]:
        ax.set_xlabel("Horizon")
    drawing.add_legend(
        figure, legend, loc="outside lower center", ncols=2 * columns, fontsize="small"
    )
    return figure


def _draw_estimates(ax: "Axes", draws: pd.DataFrame, truth: pd.Series) -> dict[str, Any]:
    horizons = truth.index.get_level_values("horizon")
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    ax.set_title("Response", fontsize="medium")
    return {
        "Truth": ax.plot(horizons, truth.to_numpy(), "k--")[0],
        "Mean estimate": ax.plot(horizons, draws.mean().to_numpy(), color="0.4")[0],
        plot_text("90% of estimates"): ax.fill_between(horizons, lower, upper, color="0.9"),
    }


def _draw_rate(ax: "Axes", table: pd.DataFrame, rate: str, number: int, alpha: float) -> Any:
    horizons, values = table.index.to_numpy(), table[rate].to_numpy()
    style = drawing.line_style(number, horizons)
    (line,) = ax.plot(horizons, values, **style)
    reach = 2 * table[f"{rate}_se"].to_numpy()
    ax.vlines(horizons, values - reach, values + reach, color=style["color"], linewidth=0.6)
    ax.axhline(1 - alpha if rate == "coverage" else alpha, color="k", linestyle=":", linewidth=1)
    ax.set_title(_TITLES[rate], fontsize="medium")
    return line
