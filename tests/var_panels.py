"""Panels with known dynamics, for the tests of the panel VAR."""

import warnings

import numpy as np
import pandas as pd

import lpformula as lpf

TWO_WAY = " | fe(entity, period)"


def panel(n, length, rho=0.8, *, seed=0, common=False, ar=0.0, shared=0.0, ragged=False):
    """y = rho lag(y) + effect + s + error; a common s is multiplied by the exposure x."""
    rng, total = np.random.default_rng(seed), length + 40
    x, effect = rng.uniform(0.2, 2, n), rng.normal(size=n) * (1 - rho)
    z = rng.normal(size=(total, 1 if common else n)) * np.ones(n)
    news = 0.8 * z + 0.6 * rng.normal(size=(total, 1 if common else n))
    error = rng.normal(size=(total, n)) + shared * rng.normal(size=(total, 1)) * x
    y, s = np.zeros((2, total, n))
    for t in range(1, total):
        s[t] = ar * s[t - 1] + news[t]
        y[t] = effect + rho * y[t - 1] + s[t] * (x if common else 1) + error[t]
    period, entity = np.divmod(np.arange(length * n), n)
    data = pd.DataFrame({"y": y[40:].ravel(), "s": s[40:].ravel(), "z": z[40:].ravel()})
    data = data.assign(entity=entity, period=period, x=x[entity], w=rng.uniform(1, 3, len(data)))
    data["other"] = rng.normal(size=len(data))
    data["high"] = rng.random(len(data)) < 0.5
    if ragged:
        data = data[(period >= entity % 5) & (rng.random(len(data)) > 0.02)]
    return data.reset_index(drop=True)


def model(formula, data, **options):
    return lpf.lp(formula, data, entity="entity", time="period", **options)


def fit(formula, data, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lpf.exceptions.FewClustersWarning)
        return model(formula, data, **options).fit(cov_type="driscoll-kraay", backend="batched")


def band(result, method="bootstrap", **options):
    return result.conf_bands(method=method, **{"scheme": "panel-var", "reps": 39, **options})
