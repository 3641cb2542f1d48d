"""Wrong arguments and absurd sizes are refused by name. Their neighbours work in silence."""

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import lpformula as lpf

mpl.use("Agg")
pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")
PROCESS = lpf.simulate.autoregression(0.5)
FORMULA = "y ~ lp(s, h=0:3) + lag(y)"
MODEL = lpf.lp(FORMULA, PROCESS.sample(100, seed=0))
RESULT = MODEL.fit()
PAIR = np.array([1.0, 2.0])
HUGE = 10**12


def table(**options):
    return lpf.comparison_table([RESULT], **options)


def study(**options):
    return lpf.simulate.monte_carlo(**{"process": PROCESS, "formula": FORMULA} | options)


def fails_later(h, theta):
    return h * {1.0: 1.0}[theta[0]]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize(
    "call, options, message",
    [
        (RESULT.plot, {"figsize": 6}, "width and a height"),
        (RESULT.plot, {"figsize": (6, np.nan)}, "width and a height"),
        (RESULT.plot, {"figsize": (600, 400)}, "in inches"),
        (RESULT.plot, {"ylabel": PAIR}, "ylabel must be one piece of text"),
        (RESULT.plot, {"name": ["a"]}, "name must be one piece of text"),
        (RESULT.plot, {"labels": {"y": r"$\nonsense$"}}, "mathematics in labels"),
        (RESULT.plot, {"ax": [np.eye(2), np.ones((2, 3))]}, "ax must be"),
        (RESULT.plot, {"bands": RESULT.conf_bands().astype(str)}, "not a band"),
        (RESULT.select, {"outcome": pd.NA}, "no outcome"),
        (RESULT.wald_test, {"r_matrix": ([[1], [2, 3]], 1)}, "Restrictions are"),
        (RESULT.wald_test, {"r_matrix": np.zeros((0, 4))}, "Restrictions are"),
        (RESULT.wald_test, {"horizons": range(HUGE)}, "Pass fewer"),
        (RESULT.smooth, {"order": PAIR}, "order must be a whole"),
        (RESULT.smooth, {"order": HUGE}, "Lower order="),
        (RESULT.smooth, {"method": fails_later, "start": [1]}, "failed at"),
        (table, {"digits": HUGE}, "digits must be at most"),
        (table, {"title": PAIR}, "title must be"),
        (table, {"horizons": [PAIR]}, "horizons must list"),
        (MODEL.fit_bayes, {"draws": HUGE}, "Lower draws="),
        (MODEL.fit_bayes, {"warmup": HUGE}, "Lower warmup="),
        (MODEL.fit_bayes, {"chains": HUGE}, "Lower chains="),
        (MODEL.fit_bayes, {"chains": 100, "draws": 10**6}, "Lower one"),
        (MODEL.fit_bayes, {"n_jobs": HUGE}, "n_jobs must be"),
        (lpf.Prior, {"response_sd": 1e250}, "response_sd must"),
        (lpf.Prior, {"tightness": 1e-250}, "tightness must"),
        (study, {"reps": HUGE}, "Lower reps="),
        (study, {"periods": HUGE}, "Lower periods"),
        (study, {"formula": None}, "formula must be text"),
        (study, {"fit": {1: 2}}, "fit must be a dict of options"),
        (PROCESS.sample, {"periods": 5, "burn": HUGE}, "burn="),
        (PROCESS.panel, {"entities": HUGE}, "Lower entities"),
        (PROCESS.panel(10**6).sample, {"periods": 10**4}, "fewer entities"),
        (PROCESS.response, {"outcome": "y", "shock": "s", "horizon": HUGE}, "Lower horizon"),
        (PROCESS.response, {"outcome": PAIR, "shock": "s", "horizon": 1}, "no outcome"),
        (lpf.datasets.load_macrohistory, {"progres": False}, "Did you mean 'progress'"),
    ],
)
def test_refused(call, options, message):
    with pytest.raises(lpf.LPError, match=message):
        call(**options)


def test_neighbours_work():
    figure = RESULT.plot(figsize=np.array([5, 3]), title=1999, xlabel=None, ylabel=r"$\beta_h$")
    assert_allclose(figure.get_size_inches(), [5, 3])
    assert (figure.axes[0].get_title(), figure.axes[0].get_xlabel()) == ("1999", "")
    assert RESULT.select(outcome=np.array(["y"])).params.equals(RESULT.params)
    assert f"{RESULT.params[1]:.15f}" in table(digits=15, horizons=np.arange(2)).as_text()
    assert PROCESS.panel(500).sample(20, seed=0).shape == (10_000, 2)
