"""The VAR's line takes the form of the projection. No call here may warn."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tsa.api import VAR

import lpformula as lpf

mpl.use("Agg")
pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")
H = np.arange(2, 6)


@pytest.fixture
def case(series):
    var = VAR(series[["s", "y"]]).fit(2)
    s, y = (var.orth_ma_rep(8)[:, :, 0] / var.orth_ma_rep(0)[0, 0, 0]).T

    def line(outcome, shock="s", then=lambda result: result):
        formula = f"{outcome} ~ lp({shock}, h=2:5) + lags(s, y, 2)"
        result = then(lpf.lp(formula, series, eval_env={"k": 4, "x": 2}).fit())
        lines = result.plot(compare=var, bands=False).axes[0].lines
        return [line.get_ydata() for line in lines if len(line.get_xdata()) == len(H)][-1]

    yield line, s, y
    plt.close("all")


def test_outcomes(case):
    line, s, y = case
    expected = {
        "y": y[H],
        "ldiff(y)": y[H],
        "diff(y)": y[H] - y[H - 1],
        "lag(y)": y[H - 1],
        "cum(y)": y.cumsum()[H],
        "cum(diff(y))": y[H],
        "cum(ldiff(y))": y.cumsum()[H],
        "cum(cum(y))": y.cumsum().cumsum()[H],
        "lag(cum(y))": y.cumsum()[H - 1],
        "I(100 * ldiff(y))": 100 * y[H],
        "cum(-y / k + 1)": -y.cumsum()[H] / 4,
        "I(lead(y, h + 1) - lead(s, h))": y[H + 1] - s[H],
    }
    for outcome, values in expected.items():
        assert_allclose(line(outcome), values, err_msg=outcome)


def test_doses_and_running_sums(case):
    line, s, y = case
    assert_allclose(line("y", then=lambda r: r.cumulative()), y[H].cumsum())
    twice = line("cum(y)", then=lambda r: r.cumulative().response(size=-3))
    assert_allclose(twice, -3 * y.cumsum()[H].cumsum())
    assert_allclose(line("y", "I(s / 10)"), 10 * y[H])
    assert_allclose(line("cum(y)", "cum(s)"), y.cumsum()[H] / s.cumsum()[H])


@pytest.mark.parametrize("outcome, shock", [("I(y**2)", "s"), ("I(y * x)", "s"), ("y", "lead(s)")])
def test_what_the_var_does_not_imply_is_refused(case, outcome, shock):
    with pytest.raises(lpf.LPError, match="none of the plotted responses"):
        case[0](outcome, shock)
