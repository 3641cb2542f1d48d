"""The weight of each state over time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data.calendar import Calendar, date_text
from lpformula.exceptions import LPError
from lpformula.plots import drawing
from lpformula.report.text import plot_text
from lpformula.results.estimates import Estimates

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def plot_state(results: Estimates, ax: Any = None) -> Figure:
    """Plot the weight of each state over time; in a panel, its mean over the entities.

    Of two states the second is drawn, since the other is one minus it. More are stacked.

    Parameters
    ----------
    ax : Axes, optional
        Where to draw.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import lpformula as lpf
    >>> formula = "gdp ~ lp(gov, h=0:8) + lags(gdp, gov, 2) | state(lag(unemp) > 6.5)"
    >>> figure = lpf.lp(formula, lpf.datasets.load_macro()).fit().plot_state()
    >>> figure.axes[0].get_title()
    'State: lag(unemp) > 6.5'
    """
    states, calendar = results.design.states, results.design.calendar
    if states is None:
        raise LPError("This model has no state to plot. Add | state(...) to the formula.")
    known = ~np.isnan(states.weights[0])
    counts = calendar.periods.sums(known)
    shares = calendar.periods.sums(np.where(known, states.weights, 0.0))
    shares /= np.where(counts > 0, counts, np.nan)
    figure, (axes,) = drawing.axes_grid(ax, figsize=(6.4, 3.2))
    dates = _time_axis(axes, calendar)
    step: Any = None if states.is_smooth else "mid"
    if len(shares) == 2:
        style = {**drawing.line_style(0), "linewidth": 1.0}
        axes.plot(dates, shares[1], drawstyle="steps-mid" if step else "default", **style)
        axes.fill_between(dates, shares[1], step=step, color=style["color"], alpha=0.3, lw=0)
        axes.set_title(plot_text(f"State: {states.labels[1]}"))
    else:
        colors = [drawing.line_style(i)["color"] for i in range(len(shares))]
        areas = axes.stackplot(dates, shares, step=step, colors=colors, alpha=0.7, lw=0)
        entries = dict(zip(map(plot_text, states.labels), areas, strict=True))
        drawing.add_legend(axes, entries, loc="upper left", bbox_to_anchor=(1, 1))
    panel_label = "Mean weight" if states.is_smooth else "Share of entities"
    axes.set(ylim=(0, 1.03), ylabel=panel_label if calendar.is_panel else "Weight")
    axes.margins(x=0)
    drawing.tidy(axes)
    return figure


def _time_axis(ax: Axes, calendar: Calendar) -> Array:
    """A position on the axis for every period, those missing from the data too."""
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
    from matplotlib.ticker import MaxNLocator

    labels, periods = calendar.period_labels, np.arange(calendar.n_periods)
    index = pd.Index(labels)
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if isinstance(index, pd.DatetimeIndex):
        locator = AutoDateLocator(minticks=3, maxticks=7)
        ax.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator))
        seconds = index.tz_localize(None).to_numpy("datetime64[s]").astype(float)
        return np.interp(periods, labels.index, seconds).astype("int64").astype("datetime64[s]")
    if pd.api.types.is_numeric_dtype(index) and calendar.frequency != "monthly":
        ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
        return np.interp(periods, labels.index, index.to_numpy(float))
    ticks = labels.iloc[:: -(-len(labels) // 6)]
    ax.set_xticks(ticks.index, [plot_text(date_text(label)) for label in ticks])
    return periods
