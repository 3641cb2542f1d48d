"""Resampling with an estimated first step, and with very many draws."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpformula as lpf
from lpformula.inference.bootstrap import draws

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")


def sample(entities, periods):
    s, noise, x = np.random.default_rng(2).normal(size=(3, entities * periods))
    index = pd.MultiIndex.from_product([range(entities), range(periods)], names=["firm", "year"])
    data = pd.DataFrame({"y": 0.03 * s + noise, "s": s, "x": x}, index)
    return data if entities > 1 else data.loc[0]


@pytest.mark.parametrize("shape", [(1, 1500), (300, 6)])
def test_rows_of_the_var_alone_count(shape):
    """The impact is the slope of y on s over all the VAR's rows, whatever the controls lack."""
    data = sample(*shape)
    data.iloc[: len(data) * 4 // 5, 2] = np.nan
    result = lpf.lp("y ~ lp(chol(s, y), h=0) + lags(s, y, x, 1)", data).fit().select(shock="s")
    errors = [result.conf_bands(method="bootstrap").eval("upper - lower")[0] / 3.92]
    for method in ("bootstrap", "sign-flip"):
        errors.append(result.significance_bands(method=method).upper[0] / 1.96)
    if shape[0] == 1:
        errors.append(result.get_robustcov_results("EWC", terms=60).bse[0])
    assert_allclose(errors, (shape[0] * (shape[1] - 1)) ** -0.5, rtol=0.2)


CALLS = {
    "sup-t": lambda result, reps: result.conf_bands(method="sup-t", reps=reps),
    "block": lambda result, reps: result.conf_bands(method="bootstrap-sup-t", reps=reps),
    "cluster": lambda result, reps: result.conf_bands(
        method="bootstrap-sup-t", scheme="wild-cluster", reps=reps
    ),
    "null": lambda result, reps: result.significance_bands(method="bootstrap", reps=reps),
    "signs": lambda result, reps: result.significance_bands(method="sign-flip", reps=reps),
    "each": lambda result, reps: result.significance_bands(
        0.05, "sign-flip", joint=False, reps=reps
    ),
}


@pytest.fixture(scope="module")
def result():
    return lpf.lp("y + x ~ lp(s, h=0:19)", sample(1, 160)).fit()


@pytest.mark.parametrize("name", CALLS)
def test_draws_beyond_the_budget_are_refused(result, name):
    with pytest.raises(lpf.LPError, match="limit is 10,000,000"):
        CALLS[name](result, 10**9)


@pytest.mark.parametrize("name", CALLS)
def test_draws_are_made_in_parts(result, name, monkeypatch):
    reps = 4000
    whole = CALLS[name](result, reps)
    monkeypatch.setattr(draws, "_CELLS_AT_ONCE", 4000)
    tracemalloc.start()
    parts = CALLS[name](result, reps)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10 * reps * len(whole)
    assert_allclose(parts.upper, whole.upper, rtol=1e-9)
