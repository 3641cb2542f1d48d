"""The calibrated band equals the method that its rule names, and covers where the default fails."""

import numpy as np
import pandas as pd
import pytest

import lpformula as lpf
from lpformula.exceptions import UncalibratedWarning
from lpformula.simulate import autoregression, noisy_instrument

pytestmark = pytest.mark.filterwarnings("error")
FORMULA = "y ~ lp(s, h=0:4) + lag(y) | fe(firm, year)"


def panel(entities, periods, root=0.9, seed=0, common=False):
    s, noise = np.random.default_rng(seed).normal(size=(2, periods + 30, entities))
    s = np.repeat(s[:, :1], entities, axis=1) if common else s
    y = s + noise
    for t in range(1, len(y)):
        y[t] += root * y[t - 1]
    year, firm = np.indices((periods, entities)).reshape(2, -1)
    columns = {"y": y[30:].ravel(), "s": s[30:].ravel(), "firm": firm, "year": year}
    return pd.DataFrame(columns).set_index(["firm", "year"])


def calibrated(results, **options):
    return results.conf_bands(method="calibrated", progress=False, **options)


def test_many_firms_get_the_leave_out_fit_whatever_was_fitted():
    model = lpf.lp(FORMULA.replace("h=0:4", "h=0:4, size=2"), panel(150, 12))
    expected = model.fit(method="leave-out").cumulative()
    for options in ({}, {"bias_correction": "jackknife"}, {"method": "leave-out"}):
        results = model.fit(**options).cumulative()
        pd.testing.assert_frame_equal(calibrated(results), expected.conf_bands())
        assert "leave-out" in calibrated(results).attrs["description"]
    joint = model.fit().cumulative().conf_bands(method="calibrated-sup-t")
    pd.testing.assert_frame_equal(joint, expected.conf_bands(method="sup-t"))


def test_methods_that_remove_effects_themselves_give_way_to_leave_out():
    model = lpf.lp("y ~ lp(s, h=0:2)", panel(150, 12))
    expected = model.fit(method="leave-out").conf_bands()
    pd.testing.assert_frame_equal(calibrated(model.fit(method="random")), expected)
    between = model.fit(method="between")
    with pytest.warns(UncalibratedWarning, match="compares entities"):
        pd.testing.assert_frame_equal(calibrated(between), between.conf_bands())


def test_a_selected_state_difference_follows_the_refit():
    model = lpf.lp(FORMULA + " | state(firm % 2 == 0)", panel(150, 12))
    expected = model.fit(method="leave-out").state_difference().conf_bands()
    pd.testing.assert_frame_equal(calibrated(model.fit().state_difference()), expected)


@pytest.mark.parametrize(("entities", "common"), [(15, False), (80, True)])
def test_few_entities_or_a_common_shock_get_the_panel_var(entities, common):
    results = lpf.lp(FORMULA.replace(", year", ""), panel(entities, 40, common=common)).fit()
    band = calibrated(results, reps=99)
    expected = results.conf_bands(method="bootstrap", scheme="panel-var", reps=99)
    np.testing.assert_allclose(band[["lower", "upper"]], expected[["lower", "upper"]])
    assert band["estimate"][4] > results.params[4]  # the bias is taken out
    assert "Panel VAR" in band.attrs["description"]


def test_the_plot_draws_the_bands_own_estimates():
    results = lpf.lp(FORMULA, panel(150, 12)).fit()
    band = calibrated(results)
    for bands in ("calibrated", band):
        figure = results.plot(bands=bands)
        np.testing.assert_allclose(figure.axes[0].lines[0].get_ydata(), band["estimate"])
        assert "95% calibrated band" in [text.get_text() for text in figure.legends[0].texts]


def test_weak_instruments_add_the_anderson_rubin_sets():
    data = noisy_instrument(noise=8).sample(150, seed=1)
    results = lpf.lp("y ~ lp(s, h=0:2) + lags(y, s, 1) | iv(z)", data).fit()
    band = calibrated(results, reps=99)
    sets = results.get_robustcov_results("HC3").conf_bands(method="anderson-rubin")
    for ours, theirs in zip(band["intervals"], sets["intervals"], strict=True):
        assert all(any(a <= low and high <= b for a, b in ours) for low, high in theirs)
    assert "Anderson-Rubin" in band.attrs["description"]


def test_a_long_series_needs_no_bootstrap():
    model = lpf.lp("y ~ lp(s, h=0:2) + lag(y)", autoregression(0.9).sample(100_000, seed=0))
    pd.testing.assert_frame_equal(calibrated(model.fit()), model.fit(cov_type="EWC").conf_bands())


def test_another_estimator_of_a_series_is_calibrated_as_least_squares():
    model = lpf.lp("y ~ lp(s, h=0:3) + lags(y, s, 1)", autoregression(0.9).sample(90, seed=0))
    bands = (calibrated(model.fit(method=method), reps=99) for method in ("fgls", None))
    pd.testing.assert_frame_equal(*bands)


def test_it_warns_where_nothing_is_known_to_hold():
    model = lpf.lp(FORMULA.replace("lag(y)", "lags(y, 'aic', maxlag=2)"), panel(80, 14))
    with pytest.warns(UncalibratedWarning, match="criterion"):
        band = calibrated(model.fit(), reps=99)
    np.testing.assert_allclose(band["estimate"], model.fit(bias_correction="jackknife").params)
    assert (band["lower"] < band["upper"]).all()


def test_leave_out_with_few_entities_is_not_called_calibrated():
    results = lpf.lp(FORMULA, panel(35, 30)).fit(method="leave-out")
    with pytest.warns(UncalibratedWarning, match="too few entities"):
        pd.testing.assert_frame_equal(calibrated(results), results.conf_bands())


def test_it_covers_in_short_panels_where_the_default_never_does():
    truth, covered = 0.9**4, []
    for seed in range(25):
        results = lpf.lp(FORMULA, panel(200, 12, seed=seed)).fit(backend="batched")
        bands = results.conf_bands().loc[4], calibrated(results).loc[4]
        covered.append([band["lower"] <= truth <= band["upper"] for band in bands])
    default, ours = np.sum(covered, axis=0)
    assert default == 0
    assert ours >= 21


def worst(results, **options):
    check = lpf.check_coverage(results, "pointwise", reps=40, progress=False, **options)
    return check, check.joint["worst_coverage"].min()


def test_check_coverage_tells_a_failing_design_from_a_sound_one():
    failing, low = worst(lpf.lp(FORMULA, panel(200, 12)).fit())
    sound, high = worst(lpf.lp(FORMULA.replace("firm, ", ""), panel(200, 12)).fit())
    assert low < 0.1
    assert high > 0.8
    assert f"the default interval covers {low:.2f}" in repr(failing)
    assert "too little" in failing.verdict
    assert "in line" in sound.verdict
    np.testing.assert_allclose(failing.accuracy["truth"], 0.9 ** np.arange(5), atol=0.12)


def test_check_coverage_repeats_the_options_and_what_was_derived():
    data = autoregression(0.5).sample(300, seed=0)
    model = lpf.lp("y ~ lp(s, h=0:2, size=3) + lag(y)", data)
    kept = data.copy()
    plain, _ = worst(model.fit())
    summed, _ = worst(model.fit(cov_type="HC3").cumulative(), n_jobs=1)
    np.testing.assert_allclose(summed.estimates, plain.estimates.cumsum(axis=1))
    np.testing.assert_allclose(summed.accuracy["truth"], plain.accuracy["truth"].cumsum())
    np.testing.assert_allclose(plain.accuracy["truth"], [3, 1.5, 0.75], atol=0.5)
    assert not np.isclose(summed.bands["width"].iloc[0], plain.bands["width"].iloc[0])
    smoothed, _ = worst(model.fit().smooth(penalty=1e4))
    np.testing.assert_allclose(smoothed.accuracy["truth"], plain.accuracy["truth"])
    pd.testing.assert_frame_equal(data, kept)


def test_check_coverage_refuses_a_model_for_results():
    with pytest.raises(lpf.LPError, match=r"what fit\(\) returns"):
        lpf.check_coverage(lpf.lp(FORMULA, panel(5, 12)))
