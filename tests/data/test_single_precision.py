"""Columns stored as float32 are collinear when only their rounding errors part them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpformula as lpf
from lpformula.exceptions import RedundantColumnWarning

pytestmark = [
    pytest.mark.filterwarnings("error::lpformula.LPWarning"),
    pytest.mark.parametrize("backend", ["statsmodels", "linearmodels", "batched"]),
]


def stored():
    rng = np.random.default_rng(4)
    firm, year = np.divmod(np.arange(1800), 30)
    data = pd.DataFrame(rng.normal(size=(1800, 4)), columns=["y", "s", "a", "b"])
    data["additive"] = 3 + rng.normal(size=60)[firm] + rng.normal(size=30)[year]
    data["total"] = data.a + data.b
    data["level"] = 900 + data.a.groupby(firm).cumsum()
    data["change"] = data.level.groupby(firm).diff()
    return data.astype("float32").set_index([firm, year]).rename_axis(["firm", "year"])


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("lp(additive, h=0:1) | fe(firm, year)", "absorbed"),
        ("lp(I(100 * additive), h=0:1) | fe(firm, year)", "absorbed"),
        ("lp(total, h=0:1) + a + b", r"collinear .*\(a, b\)"),
        ("lp(a, b, total, h=0:1)", "collinear"),
        ("lp(change, h=0:1) + level + lag(level)", "collinear"),
        ("lp(change, h=0:1) + diff(level)", "collinear"),
        ("lp(s, h=0:1) | iv(additive) | fe(firm, year)", "Too few instruments"),
    ],
)
def test_an_unidentified_shock_is_refused(terms, message, backend):
    if backend == "statsmodels" and "iv(" in terms:
        message = "no 2SLS"
    with pytest.raises(lpf.EstimationError, match=message):
        lpf.lp(f"y ~ {terms}", stored()).fit(backend=backend)


@pytest.mark.parametrize("control", ["total", "additive"])
def test_a_redundant_control_is_dropped(control, backend):
    def fit(more):
        formula = f"y ~ lp(s, h=0:1) + a + b {more} | fe(firm, year)"
        return lpf.lp(formula, stored()).fit(backend=backend)

    with pytest.warns(RedundantColumnWarning, match=control):
        found = fit(f"+ {control}")
    assert_allclose(found.params, fit("").params, rtol=1e-8)


@pytest.mark.parametrize(
    "controls",
    ["lags(y, s, 24)", "year + I(year**2) + I(year**3)", "date + I(date**2) + I(date**3)"],
)
def test_persistent_levels_and_trends_keep_their_numbers(controls, backend):
    y, s = 1000 + 0.02 * np.random.default_rng(0).normal(size=(2, 360)).cumsum(axis=1)
    date = 1990 + np.arange(360) / 12
    data = pd.DataFrame({"y": y, "s": s, "date": date, "year": date // 1}, dtype="float32")
    single, double = (
        lpf.lp(f"y ~ lp(s, h=0:2) + {controls}", frame.assign(t=range(360)), time="t").fit(
            backend=backend
        )
        for frame in (data, data.astype(float))
    )
    assert_allclose(single.params, double.params, rtol=1e-6)
