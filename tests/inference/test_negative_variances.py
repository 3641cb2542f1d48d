"""Two-way clusters and Beck-Katz need not give a positive semi-definite covariance."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpformula as lpf
from lpformula.exceptions import NegativeVarianceWarning

pytestmark = pytest.mark.filterwarnings(
    "error::lpformula.LPWarning", "ignore::lpformula.exceptions.FewClustersWarning"
)
TWO_WAY = {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"], "use_correction": False}}


def checkered():
    """The scores of ``a - b`` cancel in every firm and year, but for some noise."""
    firm, year = np.divmod(np.arange(400), 20)
    s, shared, noise = np.random.default_rng(0).normal(size=(3, 400))
    s, pattern = np.sign(s), (-1.0) ** (firm + year)
    shared = 5 * s * shared[firm]
    data = pd.DataFrame({"s": s, "a": shared + s * pattern + 0.3 * noise, "b": shared})
    return data.set_index([firm, year]).rename_axis(["firm", "year"])


def test_a_negative_contrast_takes_the_larger_one_way_variance():
    data = checkered()
    result = lpf.lp("a + b ~ lp(s, h=0) - 1", data).fit(**TWO_WAY)
    scores = data.s * (data.a - data.b)
    scores = (scores - scores.mean()) / len(data)
    expected = max((scores.groupby(level=key).sum() ** 2).sum() for key in ("firm", "year"))
    with pytest.warns(NegativeVarianceWarning, match="larger one-way"):
        assert_allclose(result.t_test("a.h0 - b.h0").sd ** 2, expected)
    with pytest.warns(NegativeVarianceWarning, match="semi-definite"):
        matrix = result.cov_params()
    assert_allclose(result.t_test("a.h0 + b.h0").sd ** 2, matrix.sum().sum())
    assert_allclose(result.select(outcome="a").cov_params(), result.bse.iloc[0] ** 2)
    with pytest.raises(lpf.EstimationError, match="not positive definite"):
        result.wald_test("a.h0 = b.h0")


def test_a_negative_beck_katz_variance_gives_way_to_clusters_by_period():
    """Two firms have large opposite errors in the years that they share, and a common shock."""
    rng = np.random.default_rng(0)
    firm, year = np.repeat([0, 1], 40), np.r_[0:40, 30:70]
    is_shared = (year >= 30) & (year < 40)
    s = np.where(is_shared, 1, 0.05) * rng.normal(size=70)[year]
    y = 5 * is_shared * (-1.0) ** (firm + year) + 0.2 * rng.normal(size=80)
    data = pd.DataFrame({"y": y, "s": s, "firm": firm, "year": year})
    model = lpf.lp("y ~ lp(s, h=0) - 1", data, entity="firm", time="year")
    with pytest.warns(NegativeVarianceWarning, match="panel-corrected"):
        result = model.fit(cov_type="panel-corrected")
    sums = np.bincount(year, s * (y - s * (s @ y) / (s @ s))) / (s @ s)
    assert_allclose(result.bse[0] ** 2, sums @ sums)
    with pytest.warns(NegativeVarianceWarning, match="panel-corrected"):
        assert_allclose(result.cov_params(), sums @ sums)
