"""Every model against every fit option and every use of the results.

Each pair either gives sane numbers or raises an LPError that explains why not.
"""

import pickle

import numpy as np
import pandas as pd
import pytest

import lpformula as lpf

pytestmark = pytest.mark.filterwarnings("ignore::lpformula.LPWarning")

LAGS = "lags(y, s, 1)"
MODELS = {
    "plain": f"y ~ lp(s, h=0:3) + {LAGS}",
    "iv": f"ldiff(y) ~ lp(s, h=-2:2, size='sd') + {LAGS} | iv(z, z2)",
    "multiplier": f"cum(y) ~ lp(cum(s), h=0:3) + {LAGS} | iv(z) | state(lag(x) > 0)",
    "recursive": f"s + y ~ lp(chol(s, y), h=0:3) + {LAGS} + common(1) | state(lag(logistic(x, 2)))",
    "chosen": "y ~ lp(s, z, h=[0, 1, 2, 4]) + lags(y, s, 'bic', maxlag=2) + s:lag(x)",
}
FITS = [
    {},
    {"cov_type": "nonrobust", "backend": "batched"},
    {"cov_type": "HC3", "backend": "linearmodels"},
    {"cov_type": "EWC"},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": "auto", "prewhite": True, "kernel": "parzen"}},
    {"cov_type": "panel-corrected"},
    {"cov_type": "cluster", "cov_kwds": {"groups": ["unit", "date"]}},
    *({"bias_correction": name} for name in ("matrix", "recursive", "jackknife")),
    *({"method": name} for name in ("gmm", "fgls", "random", "between", "first-difference")),
    {"method": "difference-gmm", "steps": 2, "collapse": True, "gmm_lags": 4},
    {"method": "system-gmm", "collapse": True, "gmm_lags": 4},
]
DERIVED = [
    lambda r: r.cumulative(),
    lambda r: r.state_difference(),
    lambda r: r.smooth(penalty=10.0),
    lambda r: r.response(size=2),
    lambda r: r.uncorrected(),
    lambda r: r.get_robustcov_results("HC2"),
    lambda r: pickle.loads(pickle.dumps(r)),
]
BANDS = [
    lambda r: r.conf_bands(method="sup-t", reps=200),
    lambda r: r.conf_bands(method="bootstrap-sup-t", reps=99),
    lambda r: r.significance_bands(),
    lambda r: r.significance_bands(method="bootstrap", reps=99),
    lambda r: r.significance_bands(method="sign-flip", reps=99),
]
REPORTS = [
    lambda r: r.summary().as_text(),
    lambda r: r.conf_bands(method="anderson-rubin"),
    lambda r: r.diagnostics,
    lambda r: r.first_stage,
    lambda r: r.regression(2, r.to_frame()["outcome"][0]),
    lambda r: r.wald_test(horizons=[1, 2]),
]


def simulate(entities, periods):
    z, z2, x, common, noise, w = np.random.default_rng(4).normal(size=(6, entities, periods))
    s = z + z2 + common
    y = s + common + noise
    for t in range(1, periods):
        y[:, t] += 0.5 * y[:, t - 1]
    columns = {"y": y, "s": s, "z": z, "z2": z2, "x": x, "w": np.exp(w / 4)}
    index = pd.MultiIndex.from_product([range(entities), range(periods)], names=["unit", "date"])
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index)
    return data.drop(index=data.index[[17, 55]]).reset_index()


def attempt(call, *args, **kwargs):
    try:
        return call(*args, **kwargs)
    except lpf.LPError as error:
        assert len(str(error).split()) >= 8, "the error should give a cause and a fix"
        return None


def check(result):
    frame = result.to_frame()
    assert np.isfinite(frame[["estimate", "std_err", "lower", "upper"]]).all(axis=None)
    assert (frame["pvalue"].isna() == (frame["std_err"] == 0)).all()
    np.testing.assert_allclose(np.diag(result.cov_params()), result.bse**2, atol=1e-14)
    for band in BANDS:
        edges = band(result)
        assert np.isfinite(edges[["lower", "upper"]]).all(axis=None)
        assert ((edges["upper"] > edges["lower"]) == (result.bse > 0)).all()


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("data", ["series", "weighted series", "panel", "weighted effects"])
def test_each_pair_works_or_explains(data, name):
    is_panel = "series" not in data
    model = lpf.lp(
        MODELS[name] + " | fe(unit, date)" * ("effects" in data),
        simulate(25, 20) if is_panel else simulate(1, 150),
        time="date",
        entity="unit" if is_panel else None,
        weights="w" if "weighted" in data else None,
    )
    results = [result for fit in FITS if (result := attempt(model.fit, **fit)) is not None]
    assert len(results) >= 5
    for i, result in enumerate(results):
        check(result)
        for report in REPORTS:
            attempt(report, result)
        # All derivations of the default fit, and a rotating pair for each of the others.
        for derive in DERIVED if i == 0 else (DERIVED * 4)[i + len(name) :][:2]:
            if (derived := attempt(derive, result)) is not None:
                check(derived)
                attempt(REPORTS[0], derived)
