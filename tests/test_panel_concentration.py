"""Responses that rest on few of a panel's clusters or periods, and shocks that all share."""

import warnings

import numpy as np
import pandas as pd
import pytest

import lpformula as lpf
from lpformula.exceptions import CommonShockWarning, ConcentratedShockWarning, FewClustersWarning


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
