"""The recipe of docs/architecture.rst, followed in one file: least squares on every other row."""

import numpy as np
import pytest
import statsmodels.api as sm

import lpformula as lpf
from lpformula.design.facts import Needs
from lpformula.estimators.least_squares.solver import prepare, solve, to_block
from lpformula.estimators.method import Method
from lpformula.estimators.methods import METHODS


def estimate(job):
    def thinned(problem):
        kept = problem.rows % job.options.get("step", 2) == 0
        rows = problem.keep_rows(kept)
        prepared = prepare(rows, job.design)
        return to_block(job.design, rows, prepared, solve(prepared, job.backend))

    return job.each(thinned)


THINNED = Method(
    name="thinned",
    estimate=estimate,
    options=("step",),
    needs=Needs("series no_instruments dynamic later_horizons"),
    note="Only some of the dates are used.",
)
FORMULA = "unemp ~ lp(rate, h=0:4) + lag(unemp)"


@pytest.fixture
def data(monkeypatch):
    monkeypatch.setitem(METHODS, THINNED.name, THINNED)
    return lpf.datasets.load_macro()


def test_one_record_gives_a_summary_bands_and_a_plot(data):
    results = lpf.lp(FORMULA, data).fit(method="thinned", step=3, cov_type="HC1")
    columns = data.assign(y=data["unemp"].shift(-2), past=data["unemp"].shift()).iloc[::3]
    by_hand = sm.OLS.from_formula("y ~ rate + past", columns).fit(cov_type="HC1")
    assert results.params[2] == pytest.approx(by_hand.params["rate"])
    assert results.bse[2] == pytest.approx(by_hand.bse["rate"])
    text = results.summary().as_text()
    assert "thinned" in text
    assert THINNED.note in text
    for method in ("sup-t", "bootstrap"):
        band = results.conf_bands(method=method)
        assert (band["lower"] < results.params).all()
    assert (results.significance_bands()["upper"] > 0).all()
    np.testing.assert_array_equal(results.plot().axes[0].lines[0].get_ydata(), results.params)


def test_what_the_record_leaves_out_is_refused(data):
    with pytest.raises(lpf.EstimationError, match=r"not known to hold with state\(\)"):
        lpf.lp(FORMULA + " | state(lag(unemp) > 6)", data).fit(method="thinned")
    with pytest.raises(lpf.LPError, match="stride"):
        lpf.lp(FORMULA, data).fit(method="thinned", stride=3)
