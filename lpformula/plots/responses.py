"""The plot of fitted responses, with their bands and other models to compare."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Seed
from lpformula.exceptions import EstimationError, LPError
from lpformula.inference.bands.table import BANDS
from lpformula.plots.figure import Layer, draw_responses
from lpformula.report.comparison import named_results, response_frame
from lpformula.report.text import percent, quantity
from lpformula.results.bands import conf_bands, seed_for
from lpformula.results.estimates import Estimates
from lpformula.results.posterior import PosteriorEstimates
from lpformula.results.significance import significance_bands
from lpformula.results.var_responses import is_var, var_frame

if TYPE_CHECKING:
    from matplotlib.figure import Figure


_ONE_ERROR = 0.68


def plot(
    results: Estimates,
    *,
    alpha: float = 0.05,
    bands: str | pd.DataFrame | bool = "pointwise",
    levels: float | Sequence[float] | None = None,
    significance: str | pd.DataFrame | bool | None = None,
    compare: Any = None,
    name: str | None = None,
    seed: Seed = 0,
    ax: Any = None,
    title: str | None = None,
    labels: Mapping[str, str] | None = None,
    xlabel: str = "Horizon",
    ylabel: str | None = None,
    legend: bool = True,
    figsize: tuple[float, float] | None = None,
    **unknown: Any,
) -> Figure:
    """Plot the responses, with shaded confidence bands and dashed significance bands.

    Outcomes run down and shocks across; states and compared models share a panel.

    Parameters
    ----------
    alpha : float
        One minus the level of the outer confidence band, and the size of the significance band.
    bands : str, DataFrame or False
        A method of ``conf_bands``, or the frame that it returned. A confidence set that is
        unbounded or in pieces is drawn as bars, with an arrow at each open end. A calibrated
        band brings its own estimates as the line.
    levels : float or sequence of float, optional
        The levels to shade. By default ``1 - alpha``, and also 0.68 (one standard error) for a
        pointwise band that has its panel to itself.
    significance : str, DataFrame or bool, optional
        A method of ``significance_bands``, or the frame that it returned. By default the
        asymptotic band is drawn where a response has its panel to itself.
    compare : results, VAR, list or dict, optional
        Further lines, without bands: other results, or a fitted statsmodels VAR or its ``irf()``.
        The keys of a dict name them. A VAR's orthogonalised responses are scaled so that each
        shock moves its own variable on impact by ``shock_size``.
    name : str, optional
        What the legend calls these results.
    seed : int, Generator or None
        For bands that draw random numbers. It is fixed, so that a figure can be made again.
    ax : Axes or array of Axes, optional
        Where to draw: one for each outcome and shock.
    title, xlabel, ylabel : str, optional
        Passed to matplotlib as they are, so ``$...$`` is mathematics.
    labels : dict, optional
        Text, passed likewise, in place of the names of outcomes, shocks, states and models.
        Names themselves are always shown as written.
    legend : bool
        Whether to draw the legend.
    figsize : (float, float), optional
        Width and height in inches.

    Returns
    -------
    matplotlib.figure.Figure

    Examples
    --------
    >>> import lpformula as lpf
    >>> formula = "unemp ~ lp(rate, h=1:16) + lags(unemp, rate, 4)"
    >>> res = lpf.lp(formula, lpf.datasets.load_macro()).fit()
    >>> figure = res.plot(bands="sup-t", significance="sign-flip", labels={"rate": "the bill rate"})
    >>> figure.axes[0].get_title()
    'Response of unemp to the bill rate'
    """
    options.known_keys("plot()", unknown, list(plot.__kwdefaults__ or ()))
    alpha = options.significance_level(alpha)
    others = [] if compare is None else compared_layers(results, compare)
    alone = not others and len(results.labels.distinct("state")) == 1
    shaded, frame = _confidence(results, bands, levels, alpha, alone, seed), results.to_frame()
    for band in filter(_has_own_estimates, shaded.values()):
        if not np.allclose(band["estimate"], frame["estimate"], rtol=1e-9, atol=0):
            # The default significance band is for the fit's own estimates.
            frame["estimate"], significance = (
                band["estimate"].to_numpy(),
                False if significance is None else significance,
            )
    own = Layer(
        frame,
        options.text("name", name) or ("Local projection" if others else ""),
        shaded,
        _significance(results, significance, alpha, alone, seed),
        quantity(results.steps),
    )
    if own.name in [layer.name for layer in others]:
        raise LPError(f"Two models are called {own.name!r}. Change name= or the key in compare=.")
    return draw_responses(
        [own, *others],
        ax=ax,
        title=title,
        labels=labels,
        xlabel=xlabel,
        ylabel=ylabel,
        legend=legend,
        figsize=figsize,
    )


def _confidence(
    results: Estimates, bands: Any, levels: Any, alpha: float, alone: bool, seed: Seed
) -> dict[str, pd.DataFrame]:
    if levels is not None and (bands is False or isinstance(bands, pd.DataFrame)):
        raise LPError('levels= goes with the name of a method, as in bands="sup-t". Remove it.')
    if bands is False or bands is None:
        return {}
    if isinstance(bands, pd.DataFrame):
        return {_band_name(bands): _checked_frame(results, "bands", bands)}
    method = "pointwise" if bands is True else str(bands).lower()
    if levels is None:
        is_layered = alone and method == "pointwise" and 1 - alpha > _ONE_ERROR
        levels = [_ONE_ERROR] * is_layered + [1 - alpha]
    frames = (
        conf_bands(results, round(1 - level, 12), method, **seed_for(method, seed))
        for level in checked_levels(levels)
    )
    return {_band_name(frame): frame for frame in frames}


def _has_own_estimates(frame: pd.DataFrame) -> bool:
    return frame.attrs.get("method") in BANDS and BANDS[frame.attrs["method"]].re_estimates


def _band_name(frame: pd.DataFrame) -> str:
    if not {"alpha", "method"} <= frame.attrs.keys():
        return "Confidence band"
    method = frame.attrs["method"]
    label = BANDS[method].label if method in BANDS else f"{method} band"
    return f"{percent(1 - frame.attrs['alpha'])} {label}"


def checked_levels(levels: Any) -> list[float]:
    listed = options.items(levels.ravel() if isinstance(levels, np.ndarray) else levels)
    if not all(options.is_number(level) and 0.5 <= level < 1 for level in listed):
        raise LPError(f"levels must lie in [0.5, 1), as in levels=(0.68, 0.9), not {levels!r}.")
    return sorted(set(listed))


def _significance(
    results: Estimates, wanted: Any, alpha: float, alone: bool, seed: Seed
) -> dict[str, pd.DataFrame]:
    if wanted is False or (wanted is None and not alone):
        return {}
    if isinstance(wanted, pd.DataFrame):
        return {_significance_name(wanted): _checked_frame(results, "significance", wanted)}
    method = "asymptotic" if wanted is None or wanted is True else str(wanted).lower()
    try:
        frame = significance_bands(results, alpha, method, seed=seed)
    except EstimationError:
        if wanted is None:  # these results have none, and nobody asked for it
            return {}
        raise
    return {_significance_name(frame): frame}


def _significance_name(frame: pd.DataFrame) -> str:
    if not {"alpha", "method", "joint"} <= frame.attrs.keys():
        return "Significance band"
    method = "" if frame.attrs["method"] == "asymptotic" else f" {frame.attrs['method']}"
    scope = "" if frame.attrs["joint"] else " pointwise"
    return f"{percent(frame.attrs['alpha'])}{scope}{method} significance band"


def _checked_frame(results: Estimates, argument: str, frame: pd.DataFrame) -> pd.DataFrame:
    """A band of other results would be drawn around the wrong line."""
    fits = {"lower", "upper"} <= set(frame) and frame.index.equals(results.params.index)
    numbers = frame.filter(["estimate", "lower", "upper"]) if fits else frame
    fits = fits and numbers.columns.is_unique and all(t.kind in "fiu" for t in numbers.dtypes)
    if fits and "estimate" in frame and not _has_own_estimates(frame):
        fits = np.allclose(frame["estimate"], results.params, rtol=1e-6, atol=0, equal_nan=True)
    if not fits:
        raise LPError(
            f"The frame in {argument}= is not a band of these results: it needs the columns lower "
            "and upper, and their index and estimates. Compute it after any select()."
        )
    is_significance = "significant" in frame
    if is_significance != (argument == "significance") and (is_significance or frame.attrs):
        raise LPError(
            f"The frame in {argument}= is the other kind of band. Pass conf_bands() as bands=, "
            "and significance_bands() as significance=."
        )
    return frame


def compared_layers(results: Estimates | PosteriorEstimates, compare: Any) -> list[Layer]:
    layers = []
    named = named_results(compare, "compare", first=2)
    for name, item in named.items():
        if len(named) == 1 and not isinstance(compare, Mapping):
            name = "VAR" if is_var(item) else "Comparison"
        if is_var(item):
            layers.append(Layer(_var_frame(results, item), name))
        else:
            layers.append(Layer(response_frame(f"compare={name!r}", item, 0.05), name))
    return layers


def _var_frame(results: Estimates | PosteriorEstimates, var: Any) -> pd.DataFrame:
    if "state difference" in results.steps:
        raise LPError("A VAR has no states to take a difference of. Compare it with each state.")
    sums = results.steps.count("cumulative")
    return var_frame(var, results.design, results.labels, results.shock_size, sums)
