import pickle
import warnings

import matplotlib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from joblib import parallel_config
from scipy import stats
from statsmodels.tsa.vector_ar.var_model import ma_rep

from lpformula import lp, simulate
from lpformula.exceptions import LPError, SerialCorrelationWarning
from lpformula.formula.parser import parse_formula
from lpformula.formula.spec import Context
from lpformula.parallel import spawn_seeds
from lpformula.simulate import VAR, monte_carlo
from lpformula.simulate.band_checks import _contains
from lpformula.simulate.truth import implied_truth

matplotlib.use("Agg")

AR = simulate.autoregression(0.5)
FORMULA = "y ~ lp(s, h=0:3) + lag(y)"


def truth_of(formula, process=AR):
    return implied_truth(process, parse_formula(formula, Context({}, 100)), 1)


def assert_standard_normal_and_independent(*series):
    draws = pd.concat([*series, *(s.shift() for s in series)], axis=1).dropna()
    np.testing.assert_allclose(np.cov(draws.T), np.eye(draws.shape[1]), atol=0.03)


@pytest.mark.parametrize(("rho", "psi"), [(0.95, 0), (0.99, 0.4), (1, 0), (1, 1)])
def test_autoregression_obeys_its_equation(rho, psi):
    data = simulate.autoregression(rho, psi).sample(40_000, seed=0)
    noise = data.y - (rho + psi) * data.y.shift() + rho * psi * data.y.shift(2) - data.s
    assert_standard_normal_and_independent(noise, data.s)


def test_feedback_system_obeys_its_equations():
    data = simulate.feedback_system(0.25, strength=0.3).sample(40_000, seed=0)
    past = data.shift()
    outcome = data.y - 0.25 * data.s - 0.75 * past.y
    policy = data.s - 0.5 * past.s + 0.25 * past.y - 0.3 * data.z
    assert_standard_normal_and_independent(outcome, policy, data.z)


def test_noisy_instrument_has_the_stated_moments():
    data = simulate.noisy_instrument().sample(100_000, seed=0)
    past = data.shift()
    errors = [data.y - 0.5 * data.s - 0.75 * past.y, data.s - 0.5 * past.s + 0.25 * past.y, data.z]
    expected = [[1.25, 0.5, 0], [0.5, 2, 1], [0, 1, 1.25]]
    np.testing.assert_allclose(pd.concat(errors, axis=1).cov(), expected, atol=0.03)


def test_response_agrees_with_statsmodels():
    rng = np.random.default_rng(0)
    coefs, impact = 0.2 * rng.normal(size=(3, 2, 2)), rng.normal(size=(2, 2))
    expected = (ma_rep(coefs, 20) @ impact)[:, 0, 1] / impact[1, 1]
    np.testing.assert_allclose(VAR(coefs, impact).response("y1", "y2", 20), expected, atol=1e-12)


def test_volatility_clusters_and_keeps_the_variance():
    shock = AR.with_volatility(sd=0.8).sample(200_000, seed=0).s
    assert shock.var() == pytest.approx(1, abs=0.04)
    assert stats.kurtosis(shock, fisher=False) == pytest.approx(3 * np.exp(0.8**2), rel=0.1)
    expected = 0.9 * 0.8**2 / (0.8**2 + np.pi**2 / 2)
    assert np.log(shock**2).autocorr() == pytest.approx(expected, abs=0.01)


def test_sparse_shock_leaves_the_original_alone():
    shock = AR.with_sparse_shock(0.2).sample(50_000, seed=0).s
    assert ((shock != 0).mean(), shock.var()) == pytest.approx((0.2, 1), rel=0.05)
    assert AR.sample(100, seed=0).s.all()


def test_panel_has_entity_effects_and_a_common_shock():
    data = AR.panel(400, effect_sd=3, common_shock=True).with_volatility().sample(60, seed=0)
    assert data.groupby("period").s.nunique().eq(1).all()
    assert data.groupby("entity").y.mean().std() == pytest.approx(3, rel=0.1)
    assert AR.panel(5).sample(10, seed=0).s.is_unique


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ lp(s, h=-1:2)", [0, 1, 0.5, 0.25]),
        ("ldiff(y) ~ lp(s, h=[0, 2], size=-2)", [-2, -0.5]),
        ("cum(y) ~ lp(s, h=2)", [1, 1.5, 1.75]),
        ("diff(y) + cum(diff(y)) ~ lp(s, h=1)", [1, -0.5, 1, 0.5]),
        ("I(100 * y) ~ lp(I(s / 2), h=1)", [200, 100]),
        ("ldiff(lead(y)) ~ lp(s, h=1)", [-0.5, -0.75]),
        ("cum(y) ~ lp(cum(y), h=1) | iv(s)", [1, 1]),
        ("y + s ~ lp(chol(s, y, lags=1), h=1)", [1, 0.5, 1, 0.5, 1, 0, 0, 0]),
    ],
)
def test_truth_follows_the_formula(formula, expected):
    np.testing.assert_allclose(truth_of(formula), expected, atol=1e-12)


@pytest.mark.parametrize(
    "formula",
    [
        'y ~ lp(s, h=2, size="sd")',
        "np.exp(y) ~ lp(s, h=2)",
        "y ~ lp(I(s > 0), h=2)",
        "y ~ lp(lag(s), h=2)",
        "y ~ lp(ldiff(s), h=2)",
    ],
)
def test_unknown_truth_is_refused(formula):
    with pytest.raises(LPError, match="truth="):
        truth_of(formula)


@pytest.mark.parametrize(
    ("process", "formula"),
    [
        (simulate.noisy_instrument(), "cum(y) ~ lp(cum(s), h=2) + lags(y, s, 1) | iv(z)"),
        (simulate.feedback_system(), "y + s ~ lp(z, h=-1:2, size=0.5)"),
        (simulate.bivariate_var(), "y + diff(x) ~ lp(chol(x, y, lags=1), h=2) + lag(x)"),
        (AR.with_volatility(), "y + cum(y) ~ lp(s, h=2) + lag(y) | state(lag(y) > 0)"),
        (AR.with_sparse_shock().panel(3), "y ~ lp(s, h=2) + lag(y) | fe(entity)"),
    ],
)
def test_estimates_converge_to_the_truth(process, formula):
    table = monte_carlo(process, formula, periods=5_000, reps=20, seed=0).accuracy
    assert table["bias_se"].max() < 0.04
    assert (table["bias"].abs() <= 4 * table["bias_se"] + 1e-9).all()


def test_tables_agree_with_a_loop_over_statsmodels():
    intervals = []
    for seed in spawn_seeds(3, 25):
        data = AR.sample(40, seed=np.random.default_rng(seed))
        exog = sm.add_constant(pd.concat([data.s, data.y.shift()], axis=1))
        fits = [
            sm.OLS(data.y.shift(-h), exog, missing="drop").fit(cov_type="HC3") for h in range(4)
        ]
        intervals.append([fit.conf_int(0.2).loc["s"] for fit in fits])
    lower, upper = np.moveaxis(intervals, 2, 0)
    truth = 0.5 ** np.arange(4)
    errors, covers = (lower + upper) / 2 - truth, (lower < truth) & (truth < upper)

    bands = {"HC3": {"cov_type": "HC3", "use_t": False}}
    study = monte_carlo(AR, FORMULA, periods=40, reps=25, conf_bands=bands, alpha=0.2, seed=3)
    table = study.bands.loc["HC3"]
    np.testing.assert_allclose(study.accuracy["bias"], errors.mean(axis=0))
    np.testing.assert_allclose(study.accuracy["bias_se"], stats.sem(errors))
    np.testing.assert_allclose(study.accuracy["rmse"], np.sqrt((errors**2).mean(axis=0)))
    np.testing.assert_allclose(table["coverage"], covers.mean(axis=0))
    np.testing.assert_allclose(table["rejection"], ((lower > 0) | (upper < 0)).mean(axis=0))
    np.testing.assert_allclose(table["width"], (upper - lower).mean(axis=0))
    assert study.joint.loc["HC3", "coverage"] == covers.all(axis=1).mean()
    assert study.joint.loc["HC3", "worst_coverage"] == covers.mean(axis=0).min()


def test_significance_band_has_size_and_power():
    def rejection(beta):
        return monte_carlo(
            simulate.feedback_system(beta),
            "y ~ lp(s, h=4) + lags(y, s, 1) | iv(z)",
            reps=60,
            conf_bands=(),
            significance_bands="sign-flip",
            seed=0,
        ).joint.loc["sign-flip", "rejection"]

    assert rejection(0) < 0.15 and rejection(0.75) > 0.7


def test_anderson_rubin_covers_with_a_weak_instrument():
    study = monte_carlo(
        simulate.noisy_instrument(noise=20),
        "y ~ lp(s, h=0) + lags(y, s, 1) | iv(z)",
        reps=60,
        conf_bands="anderson-rubin",
        seed=0,
    )
    (row,) = study.bands.itertuples()
    assert row.coverage > 0.85 and row.median_width == np.inf


@pytest.mark.parametrize(
    "settings",
    [
        {"fit": {"bias_correction": "matrix"}},
        {"fit": {"method": "gmm"}},
        {"smooth": {"method": "polynomial", "degree": 1}},
    ],
)
def test_options_reach_each_fit(settings):
    study = monte_carlo(AR, "y ~ lp(s, h=3)", reps=2, seed=0, **settings)
    data = AR.sample(100, seed=np.random.default_rng(spawn_seeds(0, 2)[1]))
    results = lp("y ~ lp(s, h=3)", data).fit(**settings.get("fit", {}))
    results = results.smooth(**settings["smooth"]) if "smooth" in settings else results
    np.testing.assert_allclose(study.estimates.loc[1], results.params)


def test_fixed_response_is_covered_and_is_no_rejection():
    study = monte_carlo(AR, "y ~ lp(y, h=0) + lag(y)", reps=5, seed=0)
    assert study.joint.loc["pointwise", ["coverage", "rejection"]].tolist() == [1, 0]


def test_gap_of_a_set_in_two_pieces_is_not_covered():
    pieces = ((-np.inf, 0), (2, np.inf))
    band = pd.DataFrame({"estimate": 3.0, "intervals": [pieces, pieces, ()]})
    assert _contains(band, np.array([1, 5, 1])).tolist() == [False, True, False]


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_see_the_callers_variables_and_give_the_same_numbers(backend):
    def run(last, **settings):
        formula = "y ~ lp(s, h=last) + lag(y)"
        return monte_carlo(AR, formula, reps=22, conf_bands="sup-t", seed=1, **settings)

    with parallel_config(backend):
        shared_out = pickle.loads(pickle.dumps(run(2, n_jobs=2)))
    pd.testing.assert_frame_equal(shared_out.bands, run(2).bands, check_exact=True)


def test_each_kind_of_warning_is_given_once():
    with warnings.catch_warnings(record=True, action="always") as caught:
        formula = "cum(y) ~ lp(cum(s), h=3) | iv(z)"
        monte_carlo(simulate.feedback_system(), formula, reps=12, fit={"cov_type": "HC1"}, seed=0)
    assert [(w.category, w.filename) for w in caught] == [(SerialCorrelationWarning, __file__)]


def test_plot_shows_the_tables():
    formula = "y + cum(y) ~ lp(s, h=3)"
    study = monte_carlo(AR, formula, reps=10, significance_bands="asymptotic", truth=0, seed=0)
    figure = study.plot()
    figure.canvas.draw()
    assert len(figure.axes) == 6 and "10 samples of 100 periods" in repr(study)
    drawn = figure.axes[4].lines[0].get_ydata().astype(float)
    np.testing.assert_array_equal(drawn, study.bands["coverage"].iloc[4:8])
    matplotlib.pyplot.close(figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: VAR([[0.7, 0.4], [0.4, 0.7]]), "explodes.*1.1"),
        (lambda: VAR([0.5, 0.2]), "square matrix"),
        (lambda: VAR([[np.nan]]), "finite"),
        (lambda: VAR([[0.5]], [[1, 1]]), "which column"),
        (lambda: VAR([[0.5]], [[1, 0]], shocks={"y1": 1}), "no column 1 that moves"),
        (lambda: VAR(np.eye(2), names=["a", "a"]), "distinct"),
        (lambda: AR.response("y", "z", 4), "no shock 'z'"),
        (lambda: AR.with_sparse_shock(0), "share"),
        (lambda: AR.with_volatility(persistence=1), "persistence"),
        (lambda: monte_carlo(simulate.autoregression, FORMULA), "process must be"),
        (lambda: monte_carlo(AR, FORMULA, truth=[1, 2]), "or 4"),
        (lambda: monte_carlo(AR, FORMULA, conf_bands={"a": {"use_t": True}}), "its cov_type"),
        (lambda: monte_carlo(AR, FORMULA, conf_bands=()), "no band"),
        (lambda: monte_carlo(AR, FORMULA, conf_bands={"method": "sup-t"}), "maps a label"),
        (lambda: monte_carlo(AR, FORMULA, conf_bands={"a": {"seed": 1}}), "cannot set seed"),
        (lambda: monte_carlo(AR, FORMULA, significance_bands={"pointwise": {}}), "both called"),
        (lambda: monte_carlo(AR.with_sparse_shock(0.03), FORMULA, seed=0), "simulated sample"),
    ],
)
def test_bad_input_names_its_cause(call, message):
    with pytest.raises(LPError, match=message):
        call()
