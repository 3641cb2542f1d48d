"""Slips that users make: each gets a warning or an error that names the fix."""

import warnings

import numpy as np
import pandas as pd
import pytest
from by_hand import assert_same

import lpformula as lpf
from lpformula.exceptions import AmbiguousFormulaWarning, CalendarWarning, UnknownLabelWarning

FORMULA = "y ~ lp(s, h=0:2) + lag(y)"


@pytest.fixture
def stacked(series):
    keys = {"firm": np.repeat(range(16), 10), "year": np.tile(range(1990, 2000), 16)}
    return series.reset_index(drop=True).assign(**keys)


@pytest.mark.parametrize("order", [["firm", "year"], ["year", "firm"]])
def test_a_panel_without_its_keys(stacked, order):
    with pytest.warns(CalendarWarning, match="entity="):
        lpf.lp(FORMULA, stacked.sort_values(order, ignore_index=True))


def test_effects_without_keys(stacked):
    with pytest.warns(CalendarWarning, match="one time series"):
        lpf.lp(f"{FORMULA} | fe(firm)", stacked.drop(columns="year"))


def test_swapped_keys(stacked):
    with pytest.warns(CalendarWarning, match="swapped"):
        lpf.lp(FORMULA, stacked, entity="year", time="firm")


def test_rows_in_order_beside_year_and_quarter_do_not_warn(series):
    data = series.assign(year=series.index.year, quarter=series.index.quarter)
    with warnings.catch_warnings(action="error"):
        assert_same(
            lpf.lp(FORMULA, data.reset_index(drop=True)).fit(), lpf.lp(FORMULA, series).fit()
        )


def test_world_bank_years(stacked):
    spelt = stacked.assign(year=[f"{year} [YR{year}]" for year in stacked.year])
    first, second = (lpf.lp(FORMULA, d, entity="firm", time="year") for d in (stacked, spelt))
    np.testing.assert_array_equal(first.design(2).exog, second.design(2).exog)


@pytest.mark.parametrize(
    "subset", ["era != 'crisis'", "era not in ['Crisis', 'War']", "~era.isin(['crisis'])"]
)
def test_a_label_that_the_column_never_holds(series, subset):
    data = series.assign(era=np.where(series.x > 1, "Crisis", "Normal"))
    with pytest.warns(UnknownLabelWarning, match="'Crisis', 'Normal'"):
        lpf.lp(FORMULA, data, subset=subset)


def test_the_code_behind_a_label(series):
    data = series.assign(era=pd.Categorical(np.where(series.x > 1, "Crisis", "Normal")))
    with pytest.raises(lpf.LPError, match="labels is compared with the number 1"):
        lpf.lp(FORMULA, data, subset="era != 1")


def test_a_square_among_the_controls(series):
    with pytest.warns(AmbiguousFormulaWarning, match=r"I\(x\*\*2\)"):
        lpf.lp(f"{FORMULA} + x**2", series)
    with warnings.catch_warnings(action="error"):
        lpf.lp(f"{FORMULA} + (x + z)**2", series)


@pytest.mark.parametrize(
    ("formula", "fix"),
    [
        ("y ~ lp(s, h=0/12)", "range as a:b"),
        ("y ~ lp(s, h=2) + lags(y, 4, x, 2)", "two lags"),
        ("y ~ lp(s, h=2) + L.y", "Stata"),
        ("y ~ lp(s, h=2) + L(1/4).y", "Stata"),
        ("y ~ lp(FR.INR, h=2)", r'Q\("FR.INR"\)'),
        ("y ~ lp(s, h=2) | state(lag(x) > 1 & lag(z) > 0)", "brackets"),
        ("y ~ lp(s, h=2) | state(lag(logistic(level, gamma=3)))", "zscore"),
        ("y ~ lp(s, h=2) + lags(yearly, 2)", "two periods in a row"),
    ],
)
def test_formulas(series, formula, fix):
    yearly = series.x.where(series.index.quarter == 4)
    data = series.assign(**{"FR.INR": series.s}, level=5 + series.x / 4, yearly=yearly)
    with pytest.raises(lpf.LPError, match=fix):
        lpf.lp(formula, data).fit()


@pytest.mark.parametrize(
    ("call", "fix"),
    [
        (lambda r: r.model.fit(cov_type="robust"), "not known. Choose from 'HAC'"),
        (lambda r: r.model.fit("HC3"), "cov_type='HC3'"),
        (lambda r: r.conf_bands("bootstrap"), "method="),
        (lambda r: r.conf_bands(level=0.9), "alpha=0.1"),
        (lambda r: r.significance_bands(n_jobs=2), "no option 'n_jobs'"),
        (lambda r: r.significance_bands(reps=-3), "reps must be"),
        (lambda r: r.select(outcomes="y"), "Did you mean 'outcome'"),
        (lambda r: lpf.Prior(tightnes=1), "Did you mean 'tightness'"),
        (lambda r: r.smooth(lambda h, p: p[0] * p[1] ** h, start=[1]), "start="),
        (lambda r: r.model.fit(bias_correction="matrix", bias_horizon=400), "400.*bias_horizon="),
        (lambda r: r.t_test("h20"), "h20 was not estimated"),
        (lambda r: r.plot(bands=r.significance_bands()), "other kind"),
        (lambda r: r.plot(significance=r.conf_bands()), "other kind"),
        (lambda r: lpf.comparison_table({1: r, "1": r}), "print alike"),
    ],
)
def test_calls(series, call, fix):
    with pytest.raises(lpf.LPError, match=fix):
        call(lpf.lp(FORMULA, series).fit())


def test_rescaling_an_estimated_size(series):
    results = lpf.lp('y ~ lp(chol(s, y), h=1, size="sd") + lags(s, y, 1)', series).fit()
    with pytest.raises(lpf.EstimationError, match="size=2 in the formula"):
        results.response(size=2)
