"""Dynamic GMM against R's plm at h=0, and against known responses at longer horizons."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpformula as lpf
from lpformula.exceptions import ManyInstrumentsWarning

METHODS = ["difference-gmm", "system-gmm"]
EMPLOYMENT = "np.log(emp) ~ lp(np.log(wage), h=0:0) + lags(np.log(emp), 2) + lag(np.log(wage)) + "
LONG = "lags(np.log(capital), np.log(output), 0:2) | fe(firm, year)"
SHORT = "np.log(capital) + lags(np.log(output), 0:1) | fe(firm, year)"
LEVELS = {"method": "system-gmm", "steps": 2, "exogenous_levels": True}

# The wage coefficient, its error, Hansen's statistic and df, and the two serial-correlation tests,
# from inst/tests/test_pgmm.Rout.save of plm. The one-step row has the two-step Hansen statistic,
# and the serial-correlation tests that inst/tests/test_mtest.R quotes from Stata's xtabond.
# For system GMM plm leaves the moments in levels out of those tests' variance, so they are omitted.
PLM = [
    (LONG, {}, [-0.607821, 0.178205, 31.38142, 25, -3.5996, -0.51603]),
    (LONG, {"steps": 2}, [-0.525760, 0.154610, 31.38142, 25, -2.125472, -0.3516578]),
    (SHORT, {"steps": 2}, [-0.513205, 0.145565, 30.11247, 25, -1.53845, -0.2796829]),
    (
        SHORT,
        {"steps": 2, "collapse": True},
        [-0.533119, 0.245948, 11.62681, 5, -1.290551, 0.448258],
    ),
    (SHORT, LEVELS, [-0.384443, 0.200473, 57.1014, 37]),
    (SHORT, LEVELS | {"collapse": True}, [-0.219949, 0.133473, 19.53659, 11]),
]


@pytest.mark.parametrize(("controls", "options", "expected"), PLM)
@pytest.mark.filterwarnings("ignore::lpformula.exceptions.FewClustersWarning")
def test_employment_equations_match_plm(shared, controls, options, expected):
    data = pd.read_csv(shared / "data" / "employment_uk.csv")
    model = lpf.lp(EMPLOYMENT + controls, data, entity="firm", time="year")
    result = model.fit(**{"method": "difference-gmm"} | options)
    tests = result.diagnostics[["hansen", "hansen_df", "ar1", "ar_h2"]].iloc[0]
    found = [result.params[0], result.bse[0], *tests]
    assert_allclose(found[: len(expected)], expected, rtol=2e-5)
    assert result.diagnostics["differences"].iloc[0] == 611


def simulate(entities, periods=9, seed=0, confounded=False, feedback=0.0, error_memory=0.0):
    """y(t) = 0.5 y(t-1) + s(t) + effect + noise, where the shock's mean follows the effect."""
    rng = np.random.default_rng(seed)
    burn = 30
    z, noise = rng.normal(size=(2, periods + burn, entities))
    noise[1:] += error_memory * noise[:-1]
    effect = rng.normal(size=entities) / 2
    s, y = 3 + z + effect + confounded * noise, np.zeros_like(z)
    for t in range(1, len(y)):
        s[t] += feedback * noise[t - 1]
        y[t] = 0.5 * y[t - 1] + s[t] - 3 + effect + noise[t]
    index = pd.MultiIndex.from_product([range(periods), range(entities)], names=["year", "firm"])
    columns = {"y": y, "s": s, "z": z}
    data = pd.DataFrame({name: v[burn:].ravel() for name, v in columns.items()}, index)
    return data.swaplevel().sample(frac=0.97, random_state=seed)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("steps", "iv"), [(1, False), (2, False), (2, True)])
def test_consistent_beyond_impact(method, steps, iv):
    formula = "y ~ lp(s, h=0:3) + lags(y, 1) | fe(firm)" + " | iv(z)" * iv
    model = lpf.lp(formula, simulate(4000, confounded=iv))
    result, truth = model.fit(method=method, steps=steps), 0.5 ** np.arange(4)
    assert (result.bse < 0.035).all()
    assert (abs(result.params - truth) < 3 * result.bse).all()
    assert (result.diagnostics["hansen_pvalue"] > 0.002).all()
    # Nine periods leave no differences that are five apart at h=3.
    assert list(result.diagnostics["ar_h2_pvalue"] > 0.002) == [True, True, True, False]
    assert abs(model.fit().params - truth).max() > 0.15


def test_feedback_needs_a_predetermined_shock():
    model = lpf.lp("y ~ lp(s, h=0:0) + lags(y, 1)", simulate(3000, feedback=0.7))
    assert model.fit(method="difference-gmm").params[0] < 0.9
    for method in METHODS:
        assert model.fit(method=method, predetermined="s").params[0] == pytest.approx(1, abs=0.03)


def test_endogenous_shock_starts_one_lag_earlier():
    model = lpf.lp("y ~ lp(s, h=0:0) + lags(y, 1)", simulate(3000, confounded=True, feedback=1.5))
    assert model.fit(method="difference-gmm", predetermined="s").params[0] > 1.15
    result = model.fit(method="difference-gmm", endogenous="s")
    assert abs(result.params[0] - 1) < 3 * result.bse[0] < 0.15


@pytest.mark.parametrize("method", METHODS)
def test_serially_correlated_errors_are_detected_and_avoided(method):
    model = lpf.lp("y ~ lp(s, h=0:0) + lags(y, 1)", simulate(3000, error_memory=0.6))
    tests = model.fit(method=method, steps=2).diagnostics
    assert (tests[["hansen_pvalue", "ar_h2_pvalue"]] < 1e-4).all(axis=None)
    deeper = model.fit(method=method, steps=2, gmm_lags=(3, 5))
    assert deeper.diagnostics["hansen_pvalue"].iloc[0] > 0.01


def test_gmm_lags_counts_the_instruments():
    model = lpf.lp("y ~ lp(s, h=0:0) + lags(y, 1)", simulate(200))

    def count(**options):
        return model.fit(method="difference-gmm", **options).diagnostics["instruments"].iloc[0] - 1

    assert [count(), count(gmm_lags=3), count(gmm_lags=(3, 3)), count(collapse=True)] == [
        28,
        13,
        6,
        7,
    ]


@pytest.mark.parametrize("method", METHODS)
def test_weights_act_like_copies_of_entities(method):
    data = simulate(150).reset_index()
    data["w"] = 1 + (data.firm < 50)
    copied = pd.concat([data, data[data.firm < 50].eval("firm = firm + 1000")])
    formula, keys = "y ~ lp(s, h=0:2) + lags(y, 1) | fe(year)", {"entity": "firm", "time": "year"}
    weighted = lpf.lp(formula, data, weights="w", **keys).fit(method=method)
    assert_allclose(weighted.params, lpf.lp(formula, copied, **keys).fit(method=method).params)
    with pytest.raises(lpf.EstimationError, match="constant within each entity"):
        lpf.lp(formula, data.eval("w = 1 + year"), weights="w", **keys).fit(method=method)


@pytest.mark.parametrize("method", METHODS)
def test_states_that_do_not_matter_give_the_same_response(method):
    data = simulate(3000)
    data["up"] = np.random.default_rng(1).random(len(data)) < 0.5
    model = lpf.lp("y ~ lp(s, h=0:2) + lags(y, 2) | fe(firm, year) | state(up)", data)
    result = model.fit(method=method, steps=2, collapse=True)
    assert (result.bse < 0.08).all()
    assert (abs(result.params - np.tile([1, 0.5, 0.25], 2)) < 3 * result.bse).all()


@pytest.mark.parametrize("method", METHODS)
def test_own_shock_is_fixed_at_impact(method):
    result = lpf.lp("y ~ lp(y, h=0:1)", simulate(2000)).fit(method=method, steps=2)
    assert (result.params[0], result.bse[0]) == (1, 0)
    assert result.params[1] == pytest.approx(0.5, abs=0.06)


@pytest.mark.filterwarnings("ignore::lpformula.exceptions.FewClustersWarning")
def test_too_many_instruments():
    model = lpf.lp("y ~ lp(s, h=0:0) + lags(y, 1)", simulate(25))
    with pytest.warns(ManyInstrumentsWarning, match="collapse=True"):
        assert model.fit(method="difference-gmm").diagnostics["hansen"].isna().all()
    with pytest.raises(lpf.EstimationError, match="singular"):
        model.fit(method="difference-gmm", steps=2)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ lp(s, h=1)", {}, "lag of the outcome"),
        ("y ~ lp(s, h=-2:1) + lag(y)", {}, "no valid instruments at negative"),
        ("cum(y) ~ lp(cum(s), h=1) + lag(y)", {}, "moves with the horizon"),
        ("y ~ lp(s, h=1) + lag(y)", {"steps": 3}, "1 or 2"),
        ("y ~ lp(s, h=1) + lag(y)", {"gmm_lags": 1}, "at least 2"),
        ("y ~ lp(s, h=1) + lag(y)", {"gmm_lags": (4, 3)}, "at least 4"),
        ("y ~ lp(s, h=1) + lag(y)", {"gmm_lags": (20, 30)}, "do not identify"),
        ("y ~ lp(s, h=1) + lag(y)", {"predetermined": ["q"]}, "Choose from 's', 'y'"),
        ("y ~ lp(s, h=1) + lag(y)", {"exogenous_levels": True}, "system-gmm"),
        ("y ~ lp(s, h=1) + lag(y)", {"cov_type": "HC0"}, "cluster"),
    ],
)
def test_refusals(formula, options, message):
    with pytest.raises(lpf.LPError, match=message):
        lpf.lp(formula, simulate(60)).fit(method="difference-gmm", **options)
