"""Data whose right calendar is known, and fits to compare."""

import numpy as np
import pandas as pd

import lpformula as lpf

FORMULA = "y ~ lp(s, h=0:2) + lag(y)"
KEYS = {"entity": "firm", "time": "when"}


def noise(rows=96, **columns):
    draws = np.random.default_rng(rows).normal(size=(rows, 2))
    return pd.DataFrame(draws, columns=["y", "s"]).assign(**columns)


def stacked(dates_by_firm):
    firms = [firm for firm, dates in dates_by_firm.items() for _ in dates]
    dates = [date for dates in dates_by_firm.values() for date in dates]
    return noise(len(firms), firm=firms, when=dates)


def paths(data, formula=FORMULA, **settings):
    """Estimates and row counts by horizon."""
    result = lpf.lp(formula, data, **settings).fit(cov_type="nonrobust")
    return np.stack([result.params, result.nobs])


def assert_calendar(data, periods, **settings):
    """The fit is the one on these integer periods."""
    plain = data[[name for name in ("y", "s", "firm") if name in data]].reset_index(drop=True)
    entity = "firm" if "firm" in plain else None
    expected = paths(plain.assign(t=np.asarray(periods)), entity=entity, time="t", freq=1)
    np.testing.assert_allclose(paths(data, **settings), expected)


def assert_selects(data, query, mask, eval_env=None, **settings):
    model = lpf.lp("y ~ lp(s, h=0)", data, subset=query, eval_env=eval_env or {}, **settings)
    assert sorted(model.design(0).exog["s"]) == sorted(data["s"][np.asarray(mask)])
