"""Regressions built with pandas and statsmodels alone, to compare lpformula with."""

import numpy as np
import pandas as pd
import statsmodels.api as sm


def lagged(data, names, order):
    return pd.DataFrame({f"{n}{k}": data[n].shift(k) for n in names for k in range(1, order + 1)})


def complete(y, *parts):
    """The outcome and each part on the rows where all are known."""
    known = pd.concat([y, *parts], axis=1).notna().all(axis=1)
    return [part[known] for part in (y, *parts)]


def ols(y, regressors, weights=None, **fit):
    y, x = complete(y, sm.add_constant(regressors))
    model = sm.OLS(y, x) if weights is None else sm.WLS(y, x, weights[y.index])
    return model.fit(**fit)


def standard(data, h, **fit):
    """y(t+h) on s and two lags of y and x."""
    return ols(data.y.shift(-h), pd.concat([data.s, lagged(data, "yx", 2)], axis=1), **fit)


def newey_west(lags):
    return {"cov_type": "HAC", "cov_kwds": {"maxlags": lags}}


def influence(result, name, index):
    """A coefficient's influence on the whole calendar."""
    x = result.model.exog
    row = np.linalg.solve(x.T @ x, x.T)[result.model.exog_names.index(name)]
    return (row * result.resid).reindex(index, fill_value=0.0).to_numpy()


def bartlett(a, b, lags):
    distance = np.abs(np.subtract.outer(np.arange(len(a)), np.arange(len(b))))
    return a @ np.maximum(1 - distance / (lags + 1), 0) @ b


def assert_same(first, second, rtol=1e-9):
    columns = ["horizon", "estimate", "std_err", "nobs"]
    np.testing.assert_allclose(
        first.to_frame()[columns], second.to_frame()[columns], rtol=rtol, atol=1e-12
    )
