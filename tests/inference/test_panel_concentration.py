"""Responses that rest on few of a panel's clusters or periods, and shocks that all share."""

import warnings

import numpy as np
import pandas as pd
import pytest

import lpformula as lpf
from lpformula.exceptions import CommonShockWarning, ConcentratedShockWarning, FewClustersWarning

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")


def noise(entities, periods):
    rng = np.random.default_rng(0)
    firm, year = np.divmod(np.arange(entities * periods), periods)
    y, s = rng.normal(size=(2, len(firm)))
    shared, exposure = rng.normal(size=periods)[year], rng.uniform(1, 3, entities)[firm]
    columns = {"y": y, "s": s, "shared": shared, "exposure": exposure, "event": 1.0 * (year == 20)}
    return pd.DataFrame({"firm": firm, "year": year, **columns})


def fit(formula, data, **options):
    return lpf.lp(formula, data, entity="firm", time="year").fit(**options)


@pytest.mark.parametrize(
    ("formula", "shape", "unit"),
    [
        ("y ~ lp(I(event * exposure), h=0:1) | fe(year)", (40, 60), "period"),
        ("y ~ lp(s, h=0:1) | fe(firm) | state(firm == 0)", (60, 40), "cluster"),
    ],
)
def test_an_error_of_zero_by_construction_is_refused(formula, shape, unit):
    with pytest.raises(lpf.EstimationError, match=f"rests on one {unit}"):
        fit(formula, noise(*shape))


def test_one_treated_entity_warns_and_has_no_bootstrap():
    with pytest.warns(ConcentratedShockWarning, match="one cluster"):
        results = fit("y ~ lp(I(s * (firm == 0)), h=0) + lag(y) | fe(firm, year)", noise(60, 40))
    assert any("1 of 60 clusters holds" in note for note in results.summary().notes)
    with pytest.raises(lpf.EstimationError, match="rests on 1 "):
        results.conf_bands(method="bootstrap")


def test_a_state_in_few_of_many_clusters_warns():
    with pytest.warns(FewClustersWarning, match="equivalent of 4 of the 100 clusters"):
        fit("y ~ lp(s, h=0) | fe(firm) | state(firm < 4)", noise(100, 30))


@pytest.mark.parametrize("shock", ["stored", "np.where(exposure > 2, shared, 0)"])
def test_an_exposure_shock_is_seen_however_it_is_written(shock):
    data = noise(120, 30).assign(stored=lambda d: (d.shared * d.exposure).astype("float32"))
    with pytest.warns(CommonShockWarning):
        fit(f"y ~ lp({shock}, h=0) | fe(firm, year)", data.sample(frac=0.9, random_state=0))


@pytest.mark.parametrize("shock", ["s", "I(event * exposure)"])
def test_own_shocks_and_single_events_are_clustered_by_entity_in_peace(shock):
    with warnings.catch_warnings(action="error"):
        assert fit(f"y ~ lp({shock}, h=0) | fe(firm, year)", noise(120, 30)).cov_type == "cluster"


def test_the_default_covariance_does_not_depend_on_the_outcomes():
    data = noise(35, 40).assign(late=lambda d: d.y.where(d.year > 10))
    fits = (fit(f"{left} ~ lp(s, h=0)", data) for left in ("y", "late + y", "y + late"))
    assert {results.cov_type for results in fits} == {"driscoll-kraay"}


def test_every_horizon_and_outcome_is_checked():
    data = noise(60, 15)
    data["d"] = 1.0 * np.where(data.firm == 0, data.year == 3, (data.firm > 29) & (data.year == 12))
    data["short"] = data.y.where(data.year < 10)
    fit("y ~ lp(d, h=0:2) | fe(year)", data)
    with pytest.warns(ConcentratedShockWarning, match="horizon 3 .* one cluster"):
        fit("y ~ lp(d, h=0:3) | fe(year)", data)
    with pytest.warns(ConcentratedShockWarning, match="one cluster"):
        fit("y + short ~ lp(d, h=0) | fe(year)", data)


def test_a_response_in_a_small_class_of_entities_warns():
    data = noise(80, 20).assign(rare=lambda d: 1.0 * (d.firm < 3))
    results = fit("y ~ lp(s, h=0:1) + s:rare | fe(firm)", data)
    results.response(1, {"rare": 0})
    with pytest.warns(FewClustersWarning, match="3 of the 80 clusters"):
        results.response(1, {"rare": 1})


def events(count):
    data = noise(1, 240)
    return data.assign(d=1.0 * data.year.isin(range(10, 10 + 11 * count, 11)))


@pytest.mark.parametrize("count", [2, 3, 4])
def test_few_events_in_a_series_warn(count):
    model = lpf.lp("y ~ lp(d, h=0:2)", events(count), time="year")
    with pytest.warns(ConcentratedShockWarning, match=rf"equivalent of {count}\.\d rows"):
        model.fit()
    expected = np.sqrt(1 / count + 1 / (240 - count))
    assert model.fit(cov_type="nonrobust").bse[0] == pytest.approx(expected, rel=0.1)


def test_a_class_of_events_is_checked_when_its_response_is_asked_for():
    lpf.lp("y ~ lp(d, h=0:2)", events(5), time="year").fit()
    data = events(20).assign(big=lambda d: 1.0 * d.year.isin([21, 98]))
    results = lpf.lp("y ~ lp(d, h=0:2) + d:big", data, time="year").fit()
    results.response(1, {"big": 0})
    with pytest.warns(ConcentratedShockWarning, match="equivalent of 2.0 rows"):
        results.response(1, {"big": 1})
    classical = results.get_robustcov_results("nonrobust").response(1, {"big": 1})
    with pytest.warns(ConcentratedShockWarning):
        classical.get_robustcov_results("HC1")


def test_singletons_are_not_clusters():
    data = noise(100, 12).query("firm < 20 or year == 3")
    with pytest.warns(FewClustersWarning, match="only 20 clusters apart from singletons"):
        results = fit("y ~ lp(s, h=0) | fe(firm)", data)
    assert any("Few clusters: with 20" in note for note in results.summary().notes)
    fit("y ~ lp(s, h=0)", data)
    fit("y ~ lp(s, h=0) | fe(firm)", noise(100, 12).query("firm < 40 or year == 3"))


def test_scores_that_move_together_warn():
    data, rng = noise(200, 40), np.random.default_rng(1)
    exposure = rng.normal(size=200)[data.firm] + 0.4 * rng.normal(size=len(data))
    data = data.assign(y=data.y + exposure * rng.normal(size=40)[data.year])
    data = data.assign(stored=exposure * data.shared, walk=data.groupby("firm").s.cumsum())
    formula = "y ~ lp({}, h=0:2) | fe(firm, year)".format
    with pytest.warns(CommonShockWarning, match="move together"):
        results = fit(formula("stored"), data)
    assert any("move together" in note for note in results.summary().notes)
    assert results.get_robustcov_results("driscoll-kraay").bse[0] > 2 * results.bse[0]
    fit(formula("s"), data)
    fit(formula("walk"), data)
