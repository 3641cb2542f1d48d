"""fit_bayes() from the formula to the results."""

import pickle
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from joblib import parallel_config
from linearmodels.iv import IV2SLS
from scipy import stats

import lpformula as lpf
from lpformula.bayes import ConvergenceWarning, MovingAverageWarning, PriorConflictWarning

pytestmark = pytest.mark.filterwarnings(
    "error::lpformula.bayes.PriorConflictWarning",
    "error::lpformula.bayes.MovingAverageWarning",
    "ignore::lpformula.bayes.ConvergenceWarning",
)
IV = "y ~ lp(s, h=0:2) + lags(y, s, 1) | iv(z)"


def sample(periods=200, seed=0, **process):
    return lpf.simulate.noisy_instrument(**process).sample(periods, seed=seed)


@pytest.fixture(scope="module")
def data():
    return sample()


@pytest.fixture(scope="module")
def two_outcomes(data):
    return fit("y + s ~ lp(s, h=0:2) + lags(y, s, 1) | iv(z)", data, draws=500)


@pytest.fixture(autouse=True)
def _close_figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def fit(formula, data, model=None, **options):
    options = {"draws": 200, "warmup": 50, "seed": 0, "progress": False} | options
    return lpf.lp(formula, data, **(model or {})).fit_bayes(**options)


def fit_ma(*arguments, **options):
    with pytest.warns(MovingAverageWarning, match="inconsistent"):
        return fit(*arguments, errors="ma", **options)


def two_stage_least_squares(data, outcome, shock=None, cov_type="unadjusted"):
    columns = {"y": outcome, "x": data.s if shock is None else shock, "z": data.z, "one": 1.0}
    rows = pd.DataFrame(columns | {"y1": data.y.shift(), "s1": data.s.shift()}).dropna()
    return IV2SLS(rows.y, rows[["one", "y1", "s1"]], rows.x, rows.z).fit(cov_type=cov_type)


def test_white_errors_match_2sls_in_a_long_sample():
    data = sample(20_000)
    results = fit(IV, data, draws=500)
    for h in range(3):
        expected = two_stage_least_squares(data, data.y.shift(-h))
        assert results.params[h] == pytest.approx(expected.params["x"], abs=0.003)
        assert results.bse[h] == pytest.approx(expected.std_errors["x"], rel=0.08)
        assert results.nobs[h] == expected.nobs
    np.testing.assert_allclose(results.first_stage["mean"], 0.8, atol=0.03)
    attenuated = results.params * results.first_stage["mean"]
    np.testing.assert_allclose(results.one_stage().params, attenuated, atol=0.003)


def test_ma_errors_reach_their_inconsistent_limit():
    results = fit_ma(IV.replace("0:2", "[2]"), sample(20_000), draws=60, warmup=20, chains=1)
    assert results.params[2] == pytest.approx(0.06, abs=0.03)
    assert results.first_stage["mean"][2] == pytest.approx(0.585, abs=0.03)


def test_the_error_models_coincide_at_impact(data):
    np.testing.assert_array_equal(fit_ma(IV, data).draws[0], fit(IV, data).draws[0])


def ar1_sd(series, rows):
    now, before = series[rows], sm.add_constant(series.shift()[rows])
    return np.sqrt(sm.OLS(now, before, missing="drop").fit().scale)


@pytest.mark.parametrize("form", ["y", "ldiff(y)", "cum(y)"])
def test_more_controls_than_rows_against_quadrature(form):
    """The one-stage posterior, from a Minnesota prior written out by hand."""
    rng, h, d, tightness = np.random.default_rng(3), 2, 0.6, 0.3
    data = sample(40).assign(**{f"w{i}": 5 * rng.normal(size=40).cumsum() for i in range(11)})
    names = [name for name in data if name != "z"]
    prior = lpf.Prior(
        response_mean=0.2, response_sd=0.5, tightness=tightness, decay=d, wishart_df=5
    )
    formula = f"{form} ~ lp(z, h=[{h}]) + lags({', '.join(names)}, 4)"
    results = fit(formula, data, prior=prior, draws=3000)

    y, powers = data.y, d ** np.arange(h + 1)
    target, impact, own, weights = {
        "y": (y.shift(-h), y, d**3, powers),
        "ldiff(y)": (y.shift(-h) - y.shift(), y.diff(), d**3 - 1, powers),
        "cum(y)": (y + y.shift(-1) + y.shift(-2), y, d + d**2 + d**3, powers.cumsum()),
    }[form]
    rows = np.arange(40) >= 4
    s_y, lags = ar1_sd(impact, rows), [(name, k) for name in names for k in range(1, 5)]
    spread = np.linalg.norm(weights) * s_y
    sd = [tightness * spread / (k * ar1_sd(data[name].shift(k), rows)) for name, k in lags]
    x = np.column_stack([data.z, *(data[name].shift(k) for name, k in lags)])[rows]
    x, target = (x - x.mean(axis=0))[:-h], target[rows].to_numpy()[:-h]
    mean = np.array([0.2, *(own * (lag == ("y", 1)) for lag in lags)])
    covariance = x * np.square([0.5, *sd]) @ x.T + (100 * spread) ** 2
    miss, moments = target - target.mean() - x @ mean, []
    for variance in s_y**2 * np.geomspace(0.01, 100, 200):
        total = covariance + variance * np.eye(len(x))
        weight = stats.multivariate_normal.pdf(miss, cov=total)
        weight *= variance * stats.invgamma.pdf(variance, 2, scale=s_y**2 / 2)
        gain = 0.25 * np.linalg.solve(total, x[:, 0])
        centre = 0.2 + gain @ miss
        moments.append(weight * np.array([1, centre, centre**2 + 0.25 * (1 - gain @ x[:, 0])]))
    _, first, second = np.sum(moments, axis=0) / np.sum(moments, axis=0)[0]

    assert results.nobs[h] == 34 < len(lags)
    assert results.draws[h].mean() == pytest.approx(first, abs=0.015)
    assert results.bse[h] == pytest.approx(np.sqrt(second - first**2), rel=0.04)


def test_two_stages_with_65_years_and_80_controls():
    rng = np.random.default_rng(4)
    data = sample(65).assign(**{f"w{i}": rng.normal(size=65).cumsum() for i in range(18)})
    formula = f"y + s ~ lp(s, h=0:1) + lags({', '.join(data.drop(columns='z'))}, 4) | iv(z)"
    results = fit(formula, data, prior=lpf.Prior(tightness=0.2), draws=400)
    band = results.conf_bands().loc["y", 0]
    assert -1 < band["lower"] < 0.5 < band["upper"] < 2
    assert results.params["s", 0] == 1
    assert results.diagnostics["robust_ratio"].isna().all()
    assert "81 controls for 60 rows" in " ".join(results.summary().notes)
    with pytest.raises(lpf.EstimationError, match="too few rows"):
        fit(formula, data, rescale=True)
    with pytest.raises(lpf.EstimationError, match="as a number"):
        fit(formula.replace("0:1", "0:1, size='sd'"), data)


@pytest.mark.parametrize("errors", [fit, fit_ma])
def test_a_deleted_row_is_a_blank_one(data, errors):
    holes = data.index[[20, 21, 90]]
    blank = data.copy()
    blank.loc[holes] = np.nan
    deleted, blanked = errors(IV, data.drop(holes)), errors(IV, blank)
    pd.testing.assert_frame_equal(deleted.draws, blanked.draws)
    assert list(deleted.nobs) == [194, 191, 189]


def test_gaps_and_subsets_match_2sls():
    data, rng = sample(6000), np.random.default_rng(5)
    data = data.mask(rng.random(data.shape) < 0.05)
    odd = np.arange(len(data)) % 2 == 1
    results = fit(IV, data, {"subset": odd}, draws=500)
    expected = two_stage_least_squares(data, data.y.shift(-2).where(odd))
    assert results.nobs[2] == expected.nobs
    assert results.params[2] == pytest.approx(expected.params["x"], abs=0.01)
    assert results.bse[2] == pytest.approx(expected.std_errors["x"], rel=0.1)
    assert fit(IV, data, {"sample": "common"}).nobs.nunique() == 1


def test_a_cumulative_multiplier_matches_2sls():
    data = sample(5000)
    results = fit("cum(y) ~ lp(cum(s), h=[1]) + lags(y, s, 1) | iv(z)", data, draws=500)
    expected = two_stage_least_squares(data, data.y + data.y.shift(-1), data.s + data.s.shift(-1))
    assert results.params[1] == pytest.approx(expected.params["x"], abs=0.005)
    assert results.bse[1] == pytest.approx(expected.std_errors["x"], rel=0.1)


@pytest.mark.parametrize(
    "controls",
    ["+ lags(gdp, rate, 4) + trend(2) + unemp", "+ lags(gdp, rate, 2) - 1", "+ C(season)", "- 1"],
)
def test_trends_levels_and_dummies_match_ols(controls):
    macro = lpf.datasets.load_macro().assign(season=lambda d: d.index.quarter)
    model = lpf.lp(f"gdp ~ lp(rate, h=[0, 4]) {controls}", macro)
    prior = lpf.Prior(tightness=50, response_sd=1000)
    results, ols = model.fit_bayes(draws=1000, prior=prior, seed=0), model.fit(cov_type="nonrobust")
    np.testing.assert_allclose((results.params - ols.params) / ols.bse, 0, atol=0.12)
    np.testing.assert_allclose(results.bse, ols.bse, rtol=0.07)


def test_units_and_origins_do_not_matter(data):
    moved = data.assign(y=1e6 * data.y + 3e9, s=1e-3 * data.s - 7, z=100 * data.z + 50)
    prior = lpf.Prior(response_sd=1e10, first_stage=(0, 1e-4))
    np.testing.assert_allclose(
        fit(IV, moved, prior=prior).draws / 1e9, fit(IV, data).draws, atol=1e-6
    )


def test_a_differenced_outcome_is_not_shrunk_toward_persistence(data):
    formula = "diff(y) ~ lp(z, h=1) + lags(diff(y), 2)"
    written = fit(formula, data)
    given = fit(
        formula.replace("diff(y)", "g"), data.assign(g=data.y.diff()), prior=lpf.Prior(decay=0)
    )
    np.testing.assert_allclose(written.draws, given.draws)


@pytest.mark.parametrize("size", ["-0.25", "'sd'"])
def test_size_scales_the_draws_as_it_scales_least_squares(data, size):
    sized = IV.replace("0:2", f"0:2, size={size}")
    ratio = lpf.lp(sized, data).fit().params / lpf.lp(IV, data).fit().params
    results, unit = fit(sized, data), fit(IV, data)
    np.testing.assert_allclose(results.draws, unit.draws * ratio)
    np.testing.assert_allclose(results.one_stage().draws, unit.one_stage().draws * ratio)
    assert (results.conf_int()[0] < results.conf_int()[1]).all()
    assert results.shock_size == pytest.approx({"s": ratio[0]})


def test_a_response_fixed_by_construction(two_outcomes, data):
    assert two_outcomes.conf_bands().loc["s", 0].tolist() == [1, 1, 1]
    assert two_outcomes.bse["s", 0] == 0
    assert "Fixed by construction at h = 0" in str(two_outcomes.summary())
    regressors = sm.add_constant(pd.concat([data.z, data[["y", "s"]].shift()], axis=1))
    ols = sm.OLS(data.s, regressors, missing="drop").fit()
    pi = two_outcomes.first_stage_draws["s", 0]
    assert (pi.mean(), pi.std()) == pytest.approx((ols.params["z"], ols.bse["z"]), abs=0.008)
    assert two_outcomes.one_stage().params["s", 0] == pytest.approx(ols.params["z"], abs=0.01)
    assert fit("y ~ lp(s, h=1) + y", data).draws[0].eq(0).all()
    assert fit_ma("I(100 * ldiff(s)) ~ lp(s, h=0) + lag(s)", data).params[0] == 100


def test_rescaling_stretches_by_the_robust_ratio(data):
    data = data.assign(y=data.y + np.random.default_rng(6).normal(size=200) * 2 * data.z**2)
    plain, rescaled = fit(IV, data), fit(IV, data, rescale=True)
    robust, classical = (
        two_stage_least_squares(data, data.y, cov_type=kind).std_errors["x"]
        for kind in ("robust", "unadjusted")
    )
    assert rescaled.bse[0] / plain.bse[0] == pytest.approx(robust / classical)
    np.testing.assert_allclose(rescaled.params, plain.params)
    assert "rescale=True" in str(plain.summary())
    assert "rescale=True" not in str(rescaled.summary())


def test_smoothing_hands_each_posterior_to_the_next_horizon(data):
    formula = "y + s ~ lp(z, h=[0, 4]) + lags(y, s, 1)"
    smooth = fit(formula, data, prior=lpf.Prior(smoothing=0.02), draws=2000)
    rows = np.arange(200) >= 1
    for name in "ys":
        before = smooth.draws[name, 0]
        tau = 0.02 * ar1_sd(data[name], rows) / ar1_sd(data.z, rows)
        prior = lpf.Prior(
            response_mean=before.mean(), response_sd=np.sqrt(before.var() + 4 * tau**2)
        )
        with pytest.warns(PriorConflictWarning):
            expected = fit(f"{name} ~ lp(z, h=[4]) + lags(y, s, 1)", data, prior=prior, draws=2000)
        assert smooth.params[name, 4] == pytest.approx(expected.params[4], abs=0.01)
        assert smooth.bse[name, 4] == pytest.approx(expected.bse[4], rel=0.06)


def test_a_large_wishart_scale_widens_the_intervals(data):
    wide = fit(IV, data, prior=lpf.Prior(wishart_scale=(1, 2000)))
    assert (wide.bse > 1.5 * fit(IV, data).bse).all()


def test_the_sign_of_the_instrument(data):
    flipped = data.assign(z=-data.z)
    with pytest.warns(PriorConflictWarning, match="instrument's sign"):
        wrong = fit(IV, flipped)
    assert "outside the prior's bounds" in " ".join(wrong.summary().notes)
    right = fit(IV, flipped, prior=lpf.Prior(first_stage=(-10, 0)), draws=1000)
    np.testing.assert_allclose(right.params, fit(IV, data, draws=1000).params, atol=0.02)


@pytest.mark.parametrize(
    ("column", "factor", "message"), [("z", 0.01, "instrument's units"), ("y", 100, "response_sd")]
)
def test_units_that_contradict_the_prior(data, column, factor, message):
    with pytest.warns(PriorConflictWarning, match=message):
        fit(IV, data.assign(**{column: data[column] * factor}))


def test_an_instrument_that_understates_the_shock(data, two_outcomes):
    results = fit(IV, data.assign(z=data.z / 2))
    assert (results.first_stage["prob_above_one"] > 0.99).all()
    assert "probably above 1" in str(results.summary())
    assert (two_outcomes.first_stage["prob_above_one"] < 0.2).all()


@pytest.mark.filterwarnings("ignore::lpformula.bayes.PriorConflictWarning")
def test_a_weak_instrument_mixes_and_leaves_the_prior_in_charge():
    results = fit(IV.replace("0:2", "0"), sample(noise=30), draws=1000)
    assert results.diagnostics["ess"][0] > 1000
    assert "prior shapes" in " ".join(results.summary().notes)


def test_a_predictable_shock_is_noted():
    macro = lpf.datasets.load_macro()
    assert "autocorrelation" in str(fit("infl ~ lp(rate, h=1)", macro).summary())
    assert "autocorrelation" not in str(
        fit("infl ~ lp(rate, h=1) + lags(rate, 4)", macro).summary()
    )


@pytest.mark.filterwarnings("error::lpformula.bayes.ConvergenceWarning")
def test_short_chains_warn_and_long_ones_mix(data):
    with pytest.warns(ConvergenceWarning, match="Raise draws="):
        fit(IV, data, draws=50)
    assert (fit(IV, data, draws=1000).diagnostics["ess"] > 1000).all()
    assert fit_ma(IV.replace("0:2", "[20]"), data, draws=600).diagnostics["ess"][20] > 600


@pytest.mark.parametrize("prior", [None, lpf.Prior(smoothing=0.25)])
def test_seeds_fix_the_draws_for_any_workers(data, prior):
    alone = fit(IV, data, prior=prior).draws
    with parallel_config("threading"):
        pd.testing.assert_frame_equal(fit(IV, data, prior=prior, n_jobs=2).draws, alone)
    generated = fit(IV, data, prior=prior, seed=np.random.default_rng(0)).draws
    pd.testing.assert_frame_equal(generated, alone)
    assert not np.isin(fit(IV, data, prior=prior, seed=1).draws, alone).any()
    assert not np.isin(alone.loc[0], alone.loc[1]).any()


def test_progress_bar(data, capsys):
    fit(IV, data, progress=True)
    assert "Sampling" in capsys.readouterr().err


def test_labels_and_frames_follow_least_squares(two_outcomes, data):
    classical = lpf.lp("y + s ~ lp(s, h=0:2) + lags(y, s, 1) | iv(z)", data).fit()
    pd.testing.assert_index_equal(two_outcomes.params.index, classical.params.index)
    frame, expected = two_outcomes.to_frame(0.1), classical.to_frame(0.1)
    assert list(frame) == list(expected)
    labels = ["outcome", "shock", "state", "horizon", "nobs"]
    pd.testing.assert_frame_equal(frame[labels], expected[labels])
    quantiles = two_outcomes.draws.quantile([0.05, 0.5, 0.95]).T
    np.testing.assert_allclose(frame[["lower", "estimate", "upper"]], quantiles)
    pd.testing.assert_series_equal(two_outcomes.select("s").params, two_outcomes.params["s"])
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(two_outcomes)).to_frame(0.1), frame)


def test_arviz_gets_every_draw_under_its_labels(data):
    pytest.importorskip("arviz")
    results = fit_ma("y + s ~ lp(s, h=0:2) + lags(y, s, 1) | iv(z)", data, draws=30, chains=3)
    posterior = results.to_arviz().posterior
    one = {"outcome": "s", "horizon": 1, "chain": 2}
    np.testing.assert_array_equal(posterior["response"].sel(one), results.draws.loc[2]["s", 1])
    first_stage = results.first_stage_draws.loc[2]["s", 1]
    np.testing.assert_array_equal(posterior["first_stage"].sel(one), first_stage)
    assert (posterior["ma"].sel(one).to_numpy() != 0).all(axis=0).tolist() == [True, False]


def test_plots_show_the_posterior(two_outcomes):
    line = two_outcomes.plot().axes[1].lines[0]
    np.testing.assert_allclose(line.get_ydata(), two_outcomes.params["s"])
    y = two_outcomes.select("y")
    two, one = y.plot_stages().axes[0].lines[:2]
    np.testing.assert_allclose(two.get_ydata(), y.params)
    np.testing.assert_allclose(one.get_ydata(), y.one_stage().params)
    grid, density = two_outcomes.plot_first_stage(2, "s").axes[0].lines[0].get_data()
    mean = two_outcomes.first_stage["mean"]["s", 2]
    assert (grid * density)[1:] @ np.diff(grid) == pytest.approx(mean, abs=0.003)


def test_names_stay_text(data):
    results = fit("Q('<b>$y_$') ~ lp(s, h=1) | iv(z)", data.rename(columns={"y": "<b>$y_$"}))
    assert "<b>" not in results.summary().as_html()
    assert "$y_$" not in results.summary().as_latex()
    results.plot_stages().canvas.draw()


@pytest.mark.parametrize(
    ("formula", "model", "message"),
    [
        ("y ~ lp(s, h=2) | state(lag(x) > 0)", {}, "state"),
        ("y ~ lp(s, h=2) | fe(g)", {}, "absorbed effects"),
        ("y ~ lp(s, x, h=2)", {}, "several shocks"),
        ("y ~ lp(s, h=2) | iv(z, z2)", {}, "several instruments"),
        ("y ~ lp(chol(s, y, lags=2), h=2)", {}, "chol"),
        ("y ~ lp(s, h=2) + I(s**2)", {}, "contain the shock"),
        ("y ~ lp(s, h=2)", {"weights": "w"}, "weights"),
        ("y ~ lp(s, h=2) + lags(y, 'aic', maxlag=4)", {}, "criterion"),
        ("y ~ lp(s, h=-2:2)", {}, "negative horizons"),
        ("y ~ lp(s, h=156)", {}, "needs 5"),
        ("y ~ lp(twin, h=2) + s", {}, "twin is a combination"),
        ("y ~ lp(s, h=2) + z | iv(I(2 * z))", {}, "is a combination"),
        ("y ~ lp(s, h=2) | iv(flat)", {}, "does not vary"),
        ("flat ~ lp(s, h=2)", {}, "constant"),
    ],
)
def test_models_outside_its_scope(series, formula, model, message):
    with pytest.raises(lpf.LPError, match=message):
        fit(formula, series.assign(twin=2 * series.s, flat=0.1), model)


def test_panels_are_refused():
    panel = lpf.simulate.noisy_instrument().panel(3).sample(30, seed=0)
    with pytest.raises(lpf.EstimationError, match="panels"):
        fit(IV, panel)


@pytest.mark.parametrize(
    "option",
    [
        {"errors": "arma"},
        {"draws": 3},
        {"warmup": -1},
        {"chains": 0},
        {"prior": {}},
        {"rescale": 1},
    ],
)
def test_bad_options(data, option):
    with pytest.raises(lpf.LPError, match=next(iter(option))):
        fit(IV, data, **option)


@pytest.mark.parametrize(
    "option",
    [
        {"response_mean": np.nan},
        {"response_sd": 0},
        {"first_stage": (1, 0)},
        {"first_stage": (0, np.inf)},
        {"first_stage": 1},
        {"tightness": -1},
        {"decay": 1.1},
        {"wishart_df": 1},
        {"wishart_scale": (1, 0)},
        {"smoothing": 0},
    ],
)
def test_bad_priors(option):
    with pytest.raises(lpf.LPError, match=next(iter(option))):
        lpf.Prior(**option)


def test_requests_that_the_results_cannot_meet(data, two_outcomes):
    with pytest.raises(lpf.EstimationError, match="pointwise"):
        two_outcomes.conf_bands(method="sup-t")
    with pytest.raises(lpf.LPError, match="was not estimated"):
        two_outcomes.plot_first_stage(h=7)
    with pytest.raises(lpf.EstimationError, match="two stages"):
        fit("y ~ lp(z, h=0)", data).plot_stages()


def test_importing_the_results_loads_no_heavy_library():
    code = "import sys, lpformula.results.posterior; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "statsmodels", "matplotlib", "arviz"} & set(loaded)
