"""Absorbed effects against least squares on their dummies."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpformula as lpf
from lpformula.data.groups import Groups
from lpformula.estimators.least_squares import absorb, effect_rank
from lpformula.estimators.least_squares.absorb import Absorber
from lpformula.exceptions import ApproximationWarning

N, T = 12, 9
ENTITY, PERIOD = np.divmod(np.arange(N * T), T)
EFFECTS = {
    "entity": Groups(ENTITY, N, -2),
    "period": Groups(PERIOD, T, -1),
    "listed": Groups(ENTITY, N + 2),
    "region": Groups(ENTITY // 4, 3),
    "region_period": Groups(ENTITY // 4 * T + PERIOD, 3 * T),
    "random": Groups(np.random.default_rng(0).integers(5, size=N * T), 6),
    "cohort": Groups(PERIOD - ENTITY + N, N + T),
}
SETS = [
    "entity",
    "entity period",
    "period listed",
    "region entity",
    "entity period region_period",
    "entity period random",
    "entity period cohort",
    "entity region_period cohort random",
]


def compare_with_dummies(names):
    rng = np.random.default_rng(1)
    used = (rng.random(N * T) < 0.8) & (ENTITY != 3) & ((ENTITY < 8) | (PERIOD > 5))
    used &= (ENTITY >= 8) | (PERIOD <= 5)
    weights = rng.lognormal(size=N * T) * used
    effects = [EFFECTS[name] for name in names.split()]
    values = rng.normal(size=(3, N * T)) + 50
    values[2] = effects[0].codes ** 2 + effects[-1].codes
    dummies = np.hstack([np.eye(effect.count)[effect.codes] for effect in effects])
    root = np.sqrt(weights)
    inverse = np.linalg.pinv(dummies * root[:, None], 1e-10)
    expected = (values - (dummies @ inverse @ (values * root).T).T) * used

    absorber = Absorber(effects, weights)
    assert absorber.rank == np.linalg.matrix_rank(dummies[used])
    assert_allclose(absorber.residuals(np.where(used, values, np.nan)), expected, atol=1e-10)
    assert_allclose(absorber.leverage(), np.diag(dummies @ inverse) * root, atol=1e-11)
    coefficients = absorber.solve([effect.sums(values * weights) for effect in effects])
    assert_allclose((values - np.hstack(coefficients) @ dummies.T) * used, expected, atol=1e-9)


@pytest.mark.parametrize("names", SETS)
@pytest.mark.parametrize("cells", [0, 10**6])
def test_direct_solution(names, cells, monkeypatch):
    monkeypatch.setattr(absorb, "_DENSE_CELLS", cells)
    monkeypatch.setattr(absorb, "_LEVELS_AT_ONCE", 5)
    compare_with_dummies(names)


@pytest.mark.parametrize("names", SETS)
def test_iterative_solution(names, monkeypatch):
    monkeypatch.setattr(absorb, "_DENSE_LEVELS", 0)
    monkeypatch.setattr(absorb, "_DENSE_LEVELS_OF_MANY_EFFECTS", 0)
    compare_with_dummies(names)


def test_iteration_converges_on_a_long_chain():
    worker = np.repeat(np.arange(1500), 4)
    firm = worker + np.tile([0, 0, 1, 1], 1500)
    absorber = Absorber([Groups(worker, 1500), Groups(firm, 1501)], np.ones(6000))
    values = np.random.default_rng(2).normal(size=(3000, 2))
    assert absorber.rank == 3000
    within_pairs = (values - values.mean(axis=1, keepdims=True)).ravel()
    assert_allclose(absorber.residuals(values.ravel()), within_pairs, atol=1e-10)


def sparse_effects(seed):
    """Three or four effects on so few rows that they have many dependencies."""
    rng = np.random.default_rng(seed)
    keys = rng.integers([9, 5, 4, 3], size=(rng.integers(30, 400), 4))
    pairs = [(0, 1, 2), (0, 1, 3), (0, 2, 3), (1, 2)][: 3 + seed % 2]
    labels = [np.unique(keys[:, pair], axis=0, return_inverse=True)[1].ravel() for pair in pairs]
    return [Groups(codes, codes.max() + 1) for codes in labels]


@pytest.mark.parametrize("seed", range(20))
def test_sparse_rank_is_that_of_the_dummies(seed, monkeypatch):
    monkeypatch.setattr(effect_rank, "_LEVELS_AT_ONCE", 7)
    effects = sparse_effects(seed)
    dummies = np.hstack([np.eye(effect.count)[effect.codes] for effect in effects])
    assert effect_rank.EffectRank(effects).value == np.linalg.matrix_rank(dummies)


def trade(countries, years):
    keys = dict(zip("abt", np.indices((countries, countries, years)).reshape(3, -1), strict=True))
    y, s = np.random.default_rng(0).normal(size=(2, len(keys["t"])))
    data = pd.DataFrame({**keys, "pair": keys["a"] * countries + keys["b"], "y": y, "s": s})
    return lpf.lp("y ~ lp(s, h=0) | fe(pair, a:t, b:t)", data, entity="pair", time="t"), y, s


@pytest.mark.filterwarnings("error::lpformula.LPWarning")
def test_three_large_linked_effects_have_exact_degrees_of_freedom():
    model, *values = trade(36, 30)
    net = np.reshape(values, (2, 36, 36, 30))
    for axis in (1, 2, 3):
        net = net - net.mean(axis, keepdims=True)
    y, s = net.reshape(2, -1)
    variance = (y @ y - (y @ s) ** 2 / (s @ s)) / (35 * 35 * 29 - 1) / (s @ s)
    assert_allclose(model.fit(cov_type="nonrobust").bse[0] ** 2, variance, rtol=1e-8)


@pytest.mark.filterwarnings("error::lpformula.LPWarning")
def test_a_rank_out_of_reach_warns_only_where_it_matters(monkeypatch):
    monkeypatch.setattr(absorb, "_DENSE_LEVELS_OF_MANY_EFFECTS", 0)
    monkeypatch.setattr(effect_rank, "_CHEAP_LEVELS", 5)
    monkeypatch.setattr(effect_rank, "_MOST_LEVELS", 5)
    with pytest.warns(ApproximationWarning, match="degrees of freedom"):
        trade(8, 6)[0].fit(cov_type="nonrobust")
    trade(8, 6)[0].fit(cov_type="HC0")
    trade(30, 20)[0].fit(cov_type="nonrobust")
