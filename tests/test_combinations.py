"""Every model against every fit option and every use of the results.

Each pair works, warns or is refused as the tables of methods and corrections declare.
"""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest

import lpformula as lpf
from lpformula.design.facts import FACTS, Facts
from lpformula.estimators.methods import METHODS
from lpformula.exceptions import InconsistentEstimatorWarning
from lpformula.inference.bias.corrections import CORRECTIONS

# The samples are small, and every covariance is tried on every model. Other tests hold these.
pytestmark = pytest.mark.filterwarnings(
    "error::lpformula.LPWarning",
    *(
        f"ignore::lpformula.exceptions.{name}Warning"
        for name in ("FewClusters", "ManyRestrictions", "ManyInstruments", "NegativeVariance")
    ),
    "ignore:A shock summed over the horizon",
    "ignore:A test of negative horizons",
)

LAGS = "lags(y, s, 1)"
MODELS = {
    "plain": f"y ~ lp(s, h=0:3) + {LAGS}",
    "iv": f"ldiff(y) ~ lp(s, h=-2:2, size='sd') + {LAGS} | iv(z, z2)",
    "multiplier": f"cum(y) ~ lp(cum(s), h=0:3) + {LAGS} | iv(z) | state(lag(x) > 0)",
    "recursive": f"s + y ~ lp(chol(s, y), h=0:3) + {LAGS} + common(1) | state(lag(logistic(x, 2)))",
    "chosen": "y ~ lp(s, z, h=[0, 1, 2, 4]) + lags(y, s, 'bic', maxlag=2) + s:lag(x)",
}
FACTS_OF = {
    "plain": "no_instruments",
    "iv": "instruments pre_trends",
    "multiplier": "instruments states moving",
    "recursive": "no_instruments states chol",
    "chosen": "no_instruments chosen_lags nonlinear",
    "series": "series",
    "weighted series": "series weights",
    "panel": "several_entities pooled_entities",
    "weighted effects": "several_entities effects weights",
}
FITS = [
    {},
    {"cov_type": "nonrobust", "backend": "batched"},
    {"cov_type": "HC3", "backend": "linearmodels"},
    {"cov_type": "EWC"},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": "auto", "prewhite": True, "kernel": "parzen"}},
    {"cov_type": "panel-corrected"},
    {"cov_type": "cluster", "cov_kwds": {"groups": ["unit", "date"]}},
    {"cov_type": "entity-or-period"},
    *({"bias_correction": name} for name in ("matrix", "recursive", "jackknife")),
    *({"method": name} for name in ("gmm", "fgls", "random", "between", "first-difference")),
    {"method": "difference-gmm", "steps": 2, "collapse": True, "gmm_lags": 4},
    {"method": "system-gmm", "collapse": True, "gmm_lags": 4},
    {"method": "leave-out"},
]
# Each use of the results, with the cause of its refusal for a model and a fit, if it has one.
DERIVED = [
    (
        lambda r: r.cumulative(),
        lambda f, m, r: (
            ("moving" in f and "already cumulative")
            or ("pre_trends" in f and "consecutive")
            or ("chosen_lags" in f and "consecutive")
        ),
    ),
    (lambda r: r.state_difference(), lambda f, m, r: "states" not in f and "two states"),
    (lambda r: r.smooth(penalty=10.0), lambda f, m, r: None),
    (
        lambda r: r.response(size=2),
        lambda f, m, r: "nonlinear" in f and r.bias_correction and "plain coeff",
    ),
    (lambda r: r.uncorrected(), lambda f, m, r: not r.bias_correction and "no bias correction"),
    (lambda r: r.get_robustcov_results("HC2"), lambda f, m, r: covariance_refusal(f, m, "HC2")),
    (lambda r: pickle.loads(pickle.dumps(r)), lambda f, m, r: None),
]
BANDS = [
    lambda r: r.conf_bands(method="sup-t", reps=200),
    lambda r: r.conf_bands(method="bootstrap-sup-t", reps=99),
    lambda r: r.significance_bands(),
    lambda r: r.significance_bands(method="bootstrap", reps=99),
    lambda r: r.significance_bands(method="sign-flip", reps=99),
]
REPORTS = [
    (lambda r: r.summary().as_text(), lambda f, m, r: None),
    (
        lambda r: r.conf_bands(method="anderson-rubin"),
        lambda f, m, r: (
            ("instruments" not in f and "for instrumented shocks")
            or (
                ("anderson_rubin" not in m.offers or r.bias_correction == "jackknife")
                and "plain 2SLS"
            )
            or (r.bias_correction and "one regression at a time")
        ),
    ),
    (lambda r: r.diagnostics, lambda f, m, r: None),
    (
        lambda r: r.first_stage,
        lambda f, m, r: (
            ("instruments" not in f and "without instruments")
            or ("first_stage" not in m.offers and "plain 2SLS")
        ),
    ),
    (
        lambda r: r.regression(2, r.to_frame()["outcome"][0]),
        lambda f, m, r: "regression" not in m.offers and "no counterpart",
    ),
    (lambda r: r.t_test(horizons=[1, 2]), lambda f, m, r: None),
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
    return data.drop(index=data.index[[17, 55]]).reset_index().eval("decade = date // 10")


def covariance_refusal(facts, method, cov_type):
    if method.covariances and cov_type not in method.covariances[0]:
        return "does not apply"
    return (
        cov_type in ("panel-corrected", "entity-or-period") and "series" in facts and "for panels"
    )


def attempt(facts, method, result, call, refusal):
    if not (cause := refusal(facts, method, result)):
        return call(result)
    with pytest.raises(lpf.LPError, match=cause):
        call(result)
    return None


def declared_fit(model, facts, method, options):
    """The results, or None where the tables refuse the fit."""
    records = [method, *filter(None, [CORRECTIONS.get(options.get("bias_correction"))])]
    verdicts = {record.needs.verdict(fact) for record in records for fact in facts}
    cause = "refuses" in verdicts and "|".join(record.subject for record in records)
    cause = cause or (
        "cov_type" in options and covariance_refusal(facts, method, options["cov_type"])
    )
    if method.large_sample and "weights" in facts:
        cause = cause or "constant within each entity"
    if cause:
        with pytest.raises(lpf.EstimationError, match=cause):
            model.fit(**options)
        return None
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", InconsistentEstimatorWarning)
        result = model.fit(**options)
    assert bool(caught) == ("warns" in verdicts), options
    return result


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
def test_each_pair_does_as_declared(data, name):
    is_panel = "series" not in data
    model = lpf.lp(
        MODELS[name] + " | fe(unit, date)" * ("effects" in data),
        simulate(25, 20) if is_panel else simulate(1, 150),
        time="date",
        entity="unit" if is_panel else None,
        weights="w" if "weighted" in data else None,
    )
    facts = {"dynamic", "later_horizons", *FACTS_OF[name].split(), *FACTS_OF[data].split()}
    if {"pre_trends", "effects"} <= facts:
        facts.add("biased_pre_trends")
    found = Facts(model._design, model.horizons)
    assert {fact for fact in FACTS if found[fact]} == facts
    for i, options in enumerate(FITS):
        method = METHODS[options.get("method", "2sls" if "instruments" in facts else "ols")]
        if "series" in facts and options.get("cov_type") == "cluster":
            options = options | {"cov_kwds": {"groups": "decade"}}
        if (result := declared_fit(model, facts, method, options)) is None:
            continue
        check(result)
        for report in REPORTS:
            attempt(facts, method, result, *report)
        # All derivations of the default fit, and a rotating pair for each of the others.
        for derive in DERIVED if i == 0 else (DERIVED * 4)[i + len(name) :][:2]:
            if (derived := attempt(facts, method, result, *derive)) is not None:
                check(derived)
                derived.summary()
