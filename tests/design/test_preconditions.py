"""What each method declares of the facts of a fit, against known truths."""

import warnings

import numpy as np
import pandas as pd
import pytest
from by_hand import assert_same
from numpy.testing import assert_allclose

import lpformula as lpf
from lpformula.design.facts import FACTS, Facts, Needs
from lpformula.estimators.methods import METHODS
from lpformula.exceptions import InconsistentEstimatorWarning
from lpformula.inference.bias.corrections import CORRECTIONS
from lpformula.results import hypotheses

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")
DECLARED = {name: record.needs for name, record in (METHODS | CORRECTIONS).items()}
DECLARED["tests"] = hypotheses.NEEDS
KEYS = {"entity": "entity", "time": "period"}


def sample(entities, periods, rho=0.8, seed=0):
    """The response of y to s is rho**h, and x is noise."""
    process = lpf.simulate.autoregression(rho)
    data = process.panel(max(entities, 2)).sample(periods, seed=seed).reset_index()
    data = data[data.entity < data.entity.min() + entities].copy()
    data["period"] -= data["period"].min()
    return data.assign(x=np.random.default_rng(seed + 1).normal(size=len(data)))


@pytest.mark.parametrize("name", DECLARED)
def test_every_fact_has_one_verdict(name):
    needs = DECLARED[name]
    assert sorted([*needs.holds.split(), *needs.notes, *needs.warns, *needs.refuses]) == sorted(
        FACTS
    )


def test_attrition_at_random_is_not_taken_for_selection():
    rng = np.random.default_rng(0)
    firm, year = np.indices((4000, 12)).reshape(2, -1)
    s = rng.normal(size=(4000, 12))
    data = pd.DataFrame({"firm": firm, "year": year, "s": s.ravel(), "y": s.cumsum(axis=1).ravel()})
    data["y"] += rng.normal(size=len(data))
    stays = year < rng.integers(7, 13, 4000)[firm]
    model = lpf.lp("y ~ lp(s, h=0) + lag(y) | fe(firm)", data[stays], entity="firm", time="year")
    assert not Facts(model._design, [0])["selected"]


def test_a_fact_without_a_verdict_is_refused(series):
    needs = Needs(" ".join(FACTS.keys() - {"weights"}))
    assert needs.check("It", Facts(lpf.lp("y ~ lp(s, h=1)", series)._design, [0, 1])) == ()
    with pytest.raises(lpf.EstimationError, match="not known to hold with weights="):
        needs.check("It", Facts(lpf.lp("y ~ lp(s, h=1)", series, weights="w")._design, [0, 1]))


@pytest.fixture(scope="module")
def long():
    return sample(1, 12_000).drop(columns="entity")


@pytest.mark.parametrize("variant", ["lusompa", "breitung-brueggemann"])
@pytest.mark.parametrize("subset", ["lag(y) > 0", "abs(lag(y)) < 1.5", "x > 0.5"])
def test_fgls_takes_the_following_rows_from_outside_a_subset(long, subset, variant):
    def fit(rows):
        model = lpf.lp("y ~ lp(s, h=0:3) + lags(y, s, 1)", long, time="period", subset=rows)
        return model.fit(method="fgls", variant=variant, cov_type="HC1")

    result = fit(subset)
    assert (abs(result.params - 0.8 ** np.arange(4)) < 3.5 * result.bse).all()
    assert result.nobs[3] >= result.nobs[0] - 3
    assert_same(result, fit(long.eval(subset.replace("lag(y)", "y.shift()"), engine="python")))


def test_fgls_keeps_to_a_subset_of_dates(long):
    formula = "y ~ lp(s, h=0:3) + lag(y)"
    inside = (long.period < 3000) | (long.period > 5000)
    chosen, blank = (
        model.fit(method="fgls")
        for model in (
            lpf.lp(formula, long, time="period", subset=inside),
            lpf.lp(formula, long.assign(s=long.s.where(inside)), time="period"),
        )
    )
    assert_same(chosen, blank)


def test_fgls_warns_only_if_the_outcome_decides_what_is_missing(long):
    def fit(known):
        data = long.assign(s=long.s.where(known))
        return lpf.lp("y ~ lp(s, h=0:3) + lag(y)", data, time="period").fit(method="fgls")

    assert_allclose(fit(long.x > -1.5).params, 0.8 ** np.arange(4), atol=0.06)
    with pytest.warns(InconsistentEstimatorWarning, match="missing because of the outcome"):
        fit(long.y.shift().abs() < 2)


def dynamic_panel(data, **options):
    model = lpf.lp("y ~ lp(s, h=0:1) + lag(y) | fe(entity)", data, **KEYS, **options)
    return model.fit(method="difference-gmm", collapse=True)


@pytest.mark.parametrize("by", ["subset", "missing"])
@pytest.mark.parametrize("rule", ["s > 0", "abs(before) < 1", "before > -1"])
def test_dynamic_gmm_warns_if_the_outcome_selects_the_rows(rule, by):
    data = sample(500, 8, 0.5).assign(before=lambda d: d.groupby("entity").y.shift())
    kept = data.eval(rule)
    with pytest.warns(InconsistentEstimatorWarning, match="compares rows t and t-1"):
        dynamic_panel(data, subset=kept) if by == "subset" else dynamic_panel(
            data.assign(s=data.s.where(kept))
        )


@pytest.mark.parametrize(
    "subset", ["x > -1", "period != 4", "entity % 3 > 0", "period > entity % 4"]
)
def test_dynamic_gmm_holds_on_rows_chosen_otherwise(subset):
    result = dynamic_panel(sample(3000, 9, 0.5), subset=subset)
    assert (abs(result.params - [1, 0.5]) < 3.5 * result.bse).all()


def test_chance_and_differences_between_entities_are_no_evidence_of_selection():
    alarms = 0
    for seed in range(60):
        data = sample(80, 12, 0.9, seed) if seed % 2 else sample(1, 300, 0.95, seed)
        size = 1 + data.entity % 4
        data = data.assign(y=data.y * size + 3 * size + data.period / 5)
        kept = data.x > -0.5 - size / 4 + (data.period > 8) / 3
        design = lpf.lp("y ~ lp(s, h=0)", data, subset=kept, **KEYS)._design
        alarms += Facts(design, [0])["selected"]
    assert alarms == 0


@pytest.fixture(scope="module")
def wide():
    data = sample(3000, 36, 0.7)
    return data.assign(
        era=data.period // 18, season=data.period % 3, w=1.0 + 999 * (data.period % 4 == 0)
    )


@pytest.mark.parametrize(
    ("controls", "correction"),
    [("", "matrix"), ("+ lag(y)", "recursive"), ("+ lag(y)", "jackknife")],
)
@pytest.mark.parametrize(
    ("effects", "options"),
    [
        ("entity", {"subset": "period % 4 == 1"}),
        ("entity", {"subset": "x > 0.3"}),
        ("entity", {"weights": "w"}),
        ("entity:era, period", {}),
        ("entity:season", {}),
    ],
)
def test_corrections_count_the_pairs_of_rows_that_share_a_mean(
    wide, controls, correction, effects, options
):
    model = lpf.lp(f"y ~ lp(s, h=0:4) {controls} | fe({effects})", wide, **KEYS, **options)
    result = model.fit(bias_correction=correction, **{"bias_horizon": 8} if not controls else {})
    assert (abs(result.params - 0.7 ** np.arange(5)) < 0.02 + 3 * result.bse).all()


def test_the_pairs_give_the_exact_bias_of_a_small_design():
    """The within estimate is linear in the response, so its mean over all signs of s is known."""
    dates, entities = np.array([0, 1, 4, 5, 6, 9]), 2**12
    signs = 2.0 * (np.arange(entities)[:, None] >> np.arange(12) & 1) - 1
    outcome = signs + 0.6 * np.pad(signs, [(0, 0), (1, 0)])[:, :-1]
    keys = pd.MultiIndex.from_product([range(entities), range(12)], names=["entity", "period"])
    data = pd.DataFrame({"y": outcome.ravel(), "s": signs.ravel()}, keys)
    model = lpf.lp("y ~ lp(s, h=0:1) | fe(entity)", data, subset=f"period in {dates.tolist()}")
    result = model.fit(bias_correction="matrix")
    assert_allclose(result.uncorrected().params, [1 - 0.6 * 3 / 30, 0.6 - 3 / 30])
    assert_allclose(result.params, [1, 0.6])


@pytest.mark.parametrize(
    ("formula", "correction", "subset", "cause"),
    [
        ("y ~ lp(s, h=-3:2) + lag(y) | fe(entity)", "recursive", None, "uncorrected"),
        ("y ~ lp(s, h=2) + lag(y) | fe(entity)", "recursive", "lag(y) > 0", "selects"),
        ("y ~ lp(s, h=2) | fe(entity:era, entity:season)", "jackknife", None, "cross"),
    ],
)
def test_corrections_warn_beyond_their_formulas(wide, formula, correction, subset, cause):
    with pytest.warns(InconsistentEstimatorWarning, match=cause):
        lpf.lp(formula, wide.query("entity < 200"), subset=subset, **KEYS).fit(
            bias_correction=correction
        )


def test_a_pre_trend_that_is_fixed_by_construction_needs_no_correction():
    model = lpf.lp("y ~ lp(s, h=-1:2) + lag(y) | fe(entity)", sample(60, 30), **KEYS)
    assert model.fit(bias_correction="recursive").params[-1] == 0


@pytest.mark.parametrize("test", ["wald_test", "t_test", "significance_test"])
@pytest.mark.parametrize("effects", ["| fe(entity, period)", "+ C(entity)"])
def test_pre_trend_tests_warn_of_the_bias_of_entity_effects(test, effects):
    data = sample(120, 20)
    result = lpf.lp(f"y ~ lp(s, h=-3:2) {effects}", data, **KEYS).fit()
    with pytest.warns(InconsistentEstimatorWarning, match="rejects too often"):
        getattr(result, test)(horizons=[-3, -2])
    with warnings.catch_warnings(action="error"):
        assert "finds their bias" in " ".join(result.summary().notes)
        getattr(result, test)(horizons=[1, 2])
        pooled = lpf.lp("y ~ lp(s, h=-3:2) | fe(period)", data, **KEYS).fit()
        assert np.min(getattr(pooled, test)(horizons=[-3, -2]).pvalue) > 0.01
