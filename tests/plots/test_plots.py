import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from statsmodels.tsa.api import VAR

import lpformula as lpf

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")


@pytest.fixture
def results(series):
    return lpf.lp("y ~ lp(s, h=-4:8:2) + lag(x)", series).fit()


def estimates(ax):
    return [line for line in ax.lines if line.get_linewidth() > 1.5]


def dashed(ax):
    return [line for line in ax.lines if line.get_linestyle() == "--" and line.get_linewidth() == 1]


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def ends(shading, horizons):
    corners = pd.DataFrame(shading.get_paths()[0].vertices).groupby(0)[1].agg(["min", "max"])
    return corners.loc[list(horizons)].to_numpy()


def is_shaded(ax, h, y):
    return any(path.contains_point((h, y)) for area in ax.collections for path in area.get_paths())


def test_default_plot_draws_the_results_at_their_true_horizons(results):
    figure = results.plot()
    (ax,) = figure.axes
    horizons = results.params.index
    np.testing.assert_allclose(estimates(ax)[0].get_xydata(), results.params.reset_index())
    assert list(ax.get_xticks()) == [-4, -2, 0, 2, 4, 6, 8]
    for shading, alpha in zip(ax.collections, (0.32, 0.05), strict=True):
        np.testing.assert_allclose(ends(shading, horizons), results.conf_int(alpha))
    drawn = np.column_stack([line.get_ydata() for line in dashed(ax)])
    np.testing.assert_allclose(drawn, results.significance_bands()[["lower", "upper"]])
    assert legend(figure)[1:] == [
        "68% confidence band",
        "95% confidence band",
        "5% significance band",
    ]


@pytest.mark.parametrize("method", ["sup-t", "bonferroni", "bootstrap"])
def test_a_method_and_its_frame_give_the_same_plot(results, method):
    band, null = results.conf_bands(0.1, method), results.significance_bands(0.1, "sign-flip")
    named = results.plot(alpha=0.1, bands=method, significance="sign-flip")
    given = results.plot(bands=band, significance=null)
    for figure in (named, given):
        (shading,) = figure.axes[0].collections
        np.testing.assert_allclose(ends(shading, band.index), band[["lower", "upper"]])
        np.testing.assert_allclose(dashed(figure.axes[0])[1].get_ydata(), null["upper"])
    assert legend(named) == legend(given)
    assert legend(named)[1].startswith("90%")


def test_bands_can_be_left_out(results):
    figure = results.plot(bands=False, significance=False, legend=False, title="T")
    (ax,) = figure.axes
    assert (len(ax.collections), dashed(ax), figure.legends, ax.get_title()) == (0, [], [], "T")


def test_grid_has_outcomes_down_shocks_across_and_states_overlaid(series):
    results = lpf.lp("y + x ~ lp(s, z, h=3) | state(lag(w) > 1)", series).fit()
    figure = results.plot()
    for ax, (outcome, shock) in zip(figure.axes, ["ys", "yz", "xs", "xz"], strict=True):
        assert ax.get_title() == f"Response of {outcome} to {shock}"
        for line, shading, state in zip(estimates(ax), ax.collections, (False, True), strict=True):
            path = results.select(outcome, shock, state)
            np.testing.assert_allclose(line.get_ydata(), path.params)
            np.testing.assert_allclose(ends(shading, range(4)), path.conf_int())
        assert len({line.get_color() for line in estimates(ax)}) == 2
    assert legend(figure)[:2] == ["not (lag(w) > 1)", "lag(w) > 1"]
    assert len(dashed(results.plot(significance=True).axes[0])) == 4


def test_draws_on_the_axes_it_is_given(series):
    results = lpf.lp("y + x ~ lp(s, h=3)", series).fit()
    figure, axes = plt.subplots(2)
    assert results.plot(ax=axes) is figure
    assert plt.get_fignums() == [figure.number]
    np.testing.assert_allclose(estimates(axes[1])[0].get_ydata(), results.params["x"])
    with pytest.raises(lpf.LPError, match="select"):
        results.plot(ax=axes[0])


def test_irregular_sets_are_not_drawn_as_intervals(series):
    results = lpf.lp("y ~ lp(s, h=3)", series).fit()
    sets = [((0, 2),), ((-np.inf, np.inf),), ((-np.inf, -1), (1, np.inf)), ()]
    figure = results.plot(bands=results.conf_bands().assign(intervals=sets), significance=False)
    (ax,) = figure.axes
    bottom, top = ax.get_ylim()
    heights = (bottom + 0.01, 0.5, top - 0.01)
    shaded = [[is_shaded(ax, h, y) for y in heights] for h in range(4)]
    assert shaded == [[False, True, False], [True] * 3, [True, False, True], [False] * 3]
    marks = {
        (line.get_marker(), line.get_xdata()[0]) for line in ax.lines if line.get_marker() != "None"
    }
    assert marks == {("^", 1), ("v", 1), ("^", 2), ("v", 2), ("x", 3)}
    assert legend(figure)[-2:] == ["unbounded", "empty set"]


def test_irrelevant_instrument_is_drawn_unbounded(series):
    figure = lpf.lp("y ~ lp(s, h=3) | iv(x)", series).fit().plot(bands="anderson-rubin")
    assert "unbounded" in legend(figure)


@pytest.mark.parametrize("size", ["1", "0.25", '"sd"'])
@pytest.mark.parametrize("cumulative", [False, True])
def test_var_is_on_the_scale_of_the_projection(series, size, cumulative):
    """With equal lags the two agree on impact, and up to one row at h=1."""
    formula = f"s + y ~ lp(chol(s, y, lags=2), h=4, size={size}) + lag(s) + lag(y)"
    results, var = lpf.lp(formula, series).fit(), VAR(series[["s", "y"]]).fit(2)
    results = results.cumulative() if cumulative else results
    for compare in (var, var.irf(2)):
        for ax in results.plot(compare=compare).axes:
            own, other = (line.get_ydata() for line in estimates(ax))
            assert len(other) == 5
            np.testing.assert_allclose(other[:2], own[:2], atol=1e-8)


def test_var_is_summed_for_a_cumulated_outcome(series):
    var = VAR(series[["s", "y"]]).fit(1)
    (ax,) = lpf.lp("cum(y) ~ lp(s, h=0:4:2, size=2)", series).fit().plot(compare=var).axes
    irf = var.irf(4)
    expected = 2 * irf.orth_cum_effects[::2, 1, 0] / irf.orth_irfs[0, 0, 0]
    np.testing.assert_allclose(estimates(ax)[1].get_ydata(), expected)


def test_var_with_other_shocks_is_refused(series):
    results = lpf.lp("y ~ lp(chol(s, y, lags=1), h=2)", series).fit()
    with pytest.raises(lpf.LPError, match="orders"):
        results.plot(compare=VAR(series[["y", "s"]]).fit(1))
    with pytest.raises(lpf.LPError, match="none of the plotted"):
        results.plot(compare=VAR(series[["x", "z"]]).fit(1))


def test_compared_results_go_to_the_panel_of_their_name(series):
    both, one = (lpf.lp(f, series).fit() for f in ("y + x ~ lp(s, h=3)", "x ~ lp(s, h=5) | iv(z)"))
    figure = both.plot(compare={"IV": one}, name="OLS")
    assert [len(estimates(ax)) for ax in figure.axes] == [1, 2]
    np.testing.assert_allclose(estimates(figure.axes[1])[1].get_ydata(), one.params)
    assert legend(figure)[:2] == ["OLS", "IV"]
    assert legend(both.select("y").plot(compare={"IV": one}))[1] == "IV, x"


def test_names_are_not_mathematics_but_labels_are(series):
    name = r"$\nonsense$"
    data = series.assign(**{name: series["y"], "g": series["g"].replace("a", "_a")})
    results = lpf.lp(f"Q({name!r}) ~ lp(s, h=2) | state(g)", data).fit()
    figure = results.plot(labels={"s": r"$\epsilon$"})
    figure.savefig(io.BytesIO())
    assert figure.axes[0].get_title() == r"Response of \$\nonsense\$ to $\epsilon$"
    assert legend(figure)[0] == "_a"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"band": "sup-t"}, "Did you mean 'bands'"),
        ({"bands": "supt"}, "sup-t"),
        ({"levels": 95}, "levels must"),
        ({"levels": 0.9, "bands": False}, "levels="),
        ({"significance": "flip"}, "sign-flip"),
        ({"compare": "VAR"}, "not a fitted"),
        ({"labels": {"gdp": "GDP"}}, "renames nothing"),
        ({"ax": 1}, "Axes"),
    ],
)
def test_bad_options_are_refused_before_a_figure_opens(results, options, message):
    with pytest.raises(lpf.LPError, match=message):
        results.plot(**options)
    assert not plt.get_fignums()


def test_band_of_other_results_is_refused(results):
    with pytest.raises(lpf.LPError, match="not a band of these results"):
        results.plot(bands=results.response(size=2).conf_bands())


def test_state_plot_shows_the_weight_at_its_date(series):
    formula = "y ~ lp(s, h=1) | state(lag(logistic(x, gamma=2)))"
    (line,) = lpf.lp(formula, series).fit().plot_state().axes[0].lines
    np.testing.assert_allclose(line.get_ydata(), 1 / (1 + np.exp(2 * series["x"].shift())))
    assert (line.get_xdata() == series.index.to_timestamp()).all()


def test_state_plot_of_a_panel_shows_the_share_of_entities():
    data = lpf.datasets.load_grunfeld().iloc[3:]
    with pytest.warns(lpf.exceptions.FewClustersWarning):
        results = lpf.lp("invest ~ lp(value, h=1) | state(capital > 100)", data).fit()
    (line,) = results.plot_state().axes[0].lines
    share = (data["capital"] > 100).groupby("year").mean()
    np.testing.assert_allclose(line.get_xydata(), share.reset_index())


def test_state_plot_needs_a_state(results):
    with pytest.raises(lpf.LPError, match="no state"):
        results.plot_state()


def test_fixed_responses_are_marked_and_have_no_significance_band(series):
    figure = lpf.lp("y ~ lp(s, h=-3:2) + lags(y, 2)", series).fit().plot()
    lines = figure.axes[0].lines
    (circles,) = (line for line in lines if line.get_markerfacecolor() == "white")
    assert list(circles.get_xdata()) == [-2, -1]
    dashed = [line.get_ydata() for line in lines if line.get_linewidth() == 1.0]
    assert [list(np.isnan(ends).nonzero()[0]) for ends in dashed] == [[1, 2], [1, 2]]
