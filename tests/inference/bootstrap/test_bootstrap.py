"""Bootstrap bands from the outside: the block and cluster schemes, options and coverage."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import lpformula as lpf
from lpformula import parallel


def task_generator(seed):
    """The generator behind a call that makes a single batch of draws."""
    return np.random.default_rng(parallel.spawn_seeds(seed, 1)[0])


@pytest.fixture
def panel():
    return lpf.simulate.autoregression(0.5).panel(15).sample(12, seed=0)


@pytest.mark.filterwarnings("ignore:There are only 15 clusters")
def test_cluster_limits_are_where_refitted_restricted_bootstraps_begin_to_reject(panel):
    panel = panel.assign(s=panel["s"] * np.repeat(np.linspace(0.3, 3, 15), 12))
    results = lpf.lp("y ~ lp(s, h=0:0) | fe(entity)", panel).fit()
    band = results.conf_bands(method="bootstrap", reps=199, seed=4)
    assert "Rademacher weights on 15 groups" in band.attrs["description"]
    signs = np.repeat(2 * task_generator(4).integers(2, size=(199, 15)) - 1, 12, axis=1)
    y, s = (panel - panel.groupby("entity").transform("mean"))[["y", "s"]].to_numpy().T
    options = {"cov_type": "cluster", "cov_kwds": {"groups": np.repeat(np.arange(15), 12)}}

    def as_extreme(value):
        observed = abs(sm.OLS(y - value * s, s).fit(**options).tvalues[0])
        fits = (sm.OLS(sign * (y - value * s), s).fit(**options) for sign in signs)
        return sum(abs(fit.tvalues[0]) >= observed for fit in fits)

    for limit, outward in [(band["lower"].item(), -1e-5), (band["upper"].item(), 1e-5)]:
        assert as_extreme(limit - outward) >= 10 > as_extreme(limit + outward)


def test_block_band_is_that_of_resampled_rows(series):
    results = lpf.lp("y ~ lp(s, h=0:0) - 1 | iv(z)", series).fit()
    band = results.conf_bands(method="bootstrap", reps=199, block_length=8, seed=1)
    y, s, z = series[["y", "s", "z"]].to_numpy().T
    estimate = z @ y / (z @ s)
    blocks = (np.arange(160)[:, None] + np.arange(8)) % 160
    statistics = []
    for times in task_generator(1).multinomial(20, np.full(160, 1 / 160), size=199):
        rows = np.repeat(blocks, times, axis=0)
        slope = (z * s)[rows].sum()
        draw = (z * y)[rows].sum() / slope
        error = np.linalg.norm((z * (y - draw * s))[rows].sum(axis=1) / slope)
        statistics.append(abs(draw - estimate) / error)
    error = np.linalg.norm((z * (y - estimate * s))[blocks].sum(axis=1) / (z @ s)) / np.sqrt(8)
    assert band["upper"].item() == pytest.approx(estimate + np.sort(statistics)[-10] * error)


def test_scheme_follows_the_data_and_the_covariance(series):
    def description(formula, data, **fit):
        band = lpf.lp(formula, data).fit(**fit).conf_bands(method="bootstrap", reps=99)
        return band.attrs["description"]

    formula = "y ~ lp(s, h=0:2) + lag(y)"
    assert "VAR(1) in 2 series" in description(formula, series)
    assert "neither OLS nor 2SLS" in description(formula, series, method="fgls")
    series["year"] = series.index.year
    by_year = {"cov_type": "cluster", "cov_kwds": {"groups": "year"}}
    assert "clusters of year" in description(formula, series, **by_year)
    panel = lpf.simulate.autoregression(0.5).panel(5).sample(25, seed=0)
    assert "Webb weights on 8 groups (blocks of 3" in description(
        formula, panel, cov_type="driscoll-kraay"
    )


@pytest.mark.parametrize("scheme", ["var", "block", "wild-cluster"])
class TestEveryScheme:
    @pytest.fixture
    def results(self, series):
        return lpf.lp("y + s ~ lp(s, h=0:6) + lags(y, s, 2)", series).fit()

    def test_seed_decides_and_workers_do_not(self, results, scheme):
        from joblib import parallel_config

        options = {"method": "bootstrap", "scheme": scheme, "reps": 300}
        band = results.conf_bands(seed=5, **options)
        with parallel_config("threading"):
            pd.testing.assert_frame_equal(results.conf_bands(seed=5, n_jobs=2, **options), band)
        assert not band.equals(results.conf_bands(seed=6, **options))

    def test_joint_band_is_wider_and_leaves_fixed_responses_alone(self, results, scheme):
        pointwise, joint = (
            results.conf_bands(method=method, scheme=scheme, reps=399, seed=0)
            for method in ("bootstrap", "bootstrap-sup-t")
        )
        np.testing.assert_allclose(joint.loc[("s", 0)], 1)
        ratio = (joint["upper"] - joint["lower"]) / (pointwise["upper"] - pointwise["lower"])
        assert ratio.drop(("s", 0)).between(1.15, 1.7).all()

    def test_selection_keeps_the_band(self, results, scheme):
        options = {"method": "bootstrap-sup-t", "scheme": scheme, "reps": 199, "seed": 0}
        selected = results.select(outcome="y").conf_bands(**options)
        np.testing.assert_allclose(selected, results.conf_bands(**options).loc["y"], rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"reps": 20}, "at least 39"),
        ({"scheme": "blocks"}, "Did you mean 'block'"),
        ({"scheme": "var", "block_length": 4}, "has no blocks"),
        ({"block_length": 0}, "block_length must be"),
        ({"block_length": 60}, "smaller block_length"),
        ({"block_length": 80, "scheme": "wild-cluster"}, "rests on 2"),
        ({"conservative": "no"}, "True or False"),
    ],
)
def test_bad_options(series, options, message):
    results = lpf.lp("y ~ lp(s, h=0:2) + lag(y)", series).fit()
    with pytest.raises(lpf.LPError, match=message):
        results.conf_bands(method="bootstrap", **options)


def test_var_bootstrap_covers_a_unit_root_where_newey_west_does_not():
    study = lpf.simulate.monte_carlo(
        lpf.simulate.autoregression(1),
        "y ~ lp(s, h=[12]) + lag(y)",
        reps=200,
        conf_bands={"Newey-West": {}, "bootstrap": {"method": "bootstrap", "reps": 99}},
        seed=0,
    )
    coverage = study.joint["coverage"]
    assert coverage["Newey-West"] < 0.75 and 0.89 < coverage["bootstrap"] < 0.99


@pytest.mark.parametrize("controls", ["", "+ lags(y, 2)"])
def test_a_single_event_is_refused(series, controls):
    series["event"] = np.arange(160) == 40
    with pytest.warns(lpf.exceptions.ConcentratedShockWarning, match="1990Q1"):
        results = lpf.lp(f"y ~ lp(event, h=0:4) {controls}", series).fit()
    with pytest.raises(lpf.EstimationError, match="one date, 1990Q1"):
        results.conf_bands(method="bootstrap")
