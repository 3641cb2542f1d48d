"""The figure of a Monte Carlo experiment."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MARKERS = "osD^vP"


def draw_experiment(
    estimates: pd.DataFrame, accuracy: pd.DataFrame, bands: pd.DataFrame, levels: dict[str, float]
) -> "Figure":
    import matplotlib.pyplot as plt
    from matplotlib.ticker import MaxNLocator

    horizons = accuracy.index.unique("horizon")
    paths = np.arange(len(accuracy)).reshape(-1, len(horizons))
    rates = [rate for rate in ("coverage", "rejection") if bands[rate].notna().any()]
    size = (3.6 * (1 + len(rates)), 3.2 * len(paths))
    figure, grid = plt.subplots(
        len(paths), 1 + len(rates), figsize=size, squeeze=False, layout="constrained"
    )
    for rows, (first, *others) in zip(paths, grid, strict=True):
        _draw_estimates(first, horizons, estimates.iloc[:, rows], accuracy["truth"].iloc[rows])
        if accuracy.index.nlevels > 1:
            first.set_ylabel(", ".join(accuracy.index[rows[0]][:-1]), parse_math=False)
        for ax, rate in zip(others, rates, strict=True):
            for style, (band, alpha) in enumerate(levels.items()):
                table = bands.xs(band, level="band").iloc[rows].set_axis(horizons)
                _draw_rate(ax, table, rate, band, style, alpha)
    for ax in grid.flat:
        ax.set_xlabel("horizon")
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.spines[["top", "right"]].set_visible(False)
    for ax in grid[0]:
        for text in ax.legend(frameon=False, fontsize="small").get_texts():
            text.set_parse_math(False)
    return figure


def _draw_estimates(ax: "Axes", horizons: pd.Index, draws: pd.DataFrame, truth: pd.Series) -> None:
    lower, upper = np.quantile(draws, [0.05, 0.95], axis=0)
    ax.fill_between(horizons, lower, upper, color="0.88", label="90% of estimates")
    ax.plot(horizons, draws.mean().to_numpy(), color="0.35", label="mean estimate")
    ax.plot(horizons, truth.to_numpy(), "k--", label="truth")
    ax.set_title("Response")


def _draw_rate(
    ax: "Axes", table: pd.DataFrame, rate: str, band: str, style: int, alpha: float
) -> None:
    if table[rate].isna().all():
        return
    ax.errorbar(
        table.index,
        table[rate].to_numpy(),
        2 * table[f"{rate}_se"].to_numpy(),
        color=f"C{style}",
        marker=_MARKERS[style % len(_MARKERS)],
        markersize=3.5,
        elinewidth=0.6,
        label=band,
    )
    ax.axhline(1 - alpha if rate == "coverage" else alpha, color="k", linestyle=":", linewidth=1)
    ax.set_title("Coverage of the truth" if rate == "coverage" else "Rejection of zero")
