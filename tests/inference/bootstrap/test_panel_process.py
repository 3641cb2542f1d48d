"""The process that is fitted to a panel."""

import pickle

import numpy as np
import pytest
from var_panels import TWO_WAY, fit, model, panel

from lpformula.inference.bootstrap.panel_var.process import fit_panel_process

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = "y ~ lp(s, h=0:3) + lag(y)" + TWO_WAY


def simulator(formula, data):
    design = model(formula, data)._design
    process, rng = pickle.loads(pickle.dumps(fit_panel_process(design))), np.random.default_rng(0)

    def sample():
        series = process.series(rng)
        return data.assign(**{key: v[design.calendar.positions] for key, v in series.items()})

    return process, sample


def test_a_short_panel_loses_its_bias_and_its_samples_have_it_again():
    data = panel(1500, 10, 0.75)
    process, sample = simulator(PLAIN, data)
    assert process.coefficients(0, 3).item() == pytest.approx(0.75**3, abs=0.05)
    observed, drawn = (fit(PLAIN, each).to_frame().estimate for each in (data, sample()))
    assert observed.iloc[-1] < 0.1
    np.testing.assert_allclose(drawn, observed, atol=0.06)


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("y ~ lp(s, h=0:1) + lags(y, s, 1)", 0.5 + 0.4),
        ("cum(y) ~ lp(cum(s), h=0:1) + lags(y, s, 1) | iv(z)", 1.9 / 1.4),
        ("ldiff(y) ~ lp(s, h=0:1) + lags(y, s, 1)", 0.9),
        # Without controls, the shocks before t count too.
        ("y ~ lp(s, h=0:1)", 0.4 + 0.5 / (1 - 0.5 * 0.4)),
    ],
)
def test_population_coefficients(formula, expected):
    process, _ = simulator(formula + TWO_WAY, panel(300, 40, 0.5, ar=0.4))
    assert process.coefficients(0, 1).item() == pytest.approx(expected, abs=0.05)


@pytest.mark.parametrize("shock", ["I(s * x)", "u"])
def test_a_common_shock_stays_common_and_gaps_stay(shock):
    data = panel(30, 25, common=True, ragged=True)
    data = data.assign(u=data.s * data.x, y=data.y.mask(data.index % 37 == 0))
    drawn = simulator(f"y ~ lp({shock}, h=0:1) + lag(y)" + TWO_WAY, data)[1]()
    path = drawn.u / drawn.x if shock == "u" else drawn.s
    assert path.groupby(drawn.period).std().max() < 1e-8
    assert (path - data.s).std() > 0.5
    assert drawn.y.isna().equals(data.y.isna())


@pytest.mark.parametrize("shared", [0.0, 0.8])
def test_samples_keep_levels_and_the_dependence_across_entities(shared):
    def moments(frame):
        y = frame.y.to_numpy().reshape(60, 30)
        errors = y[1:] - 0.5 * y[:-1] - 10 * frame.s.to_numpy().reshape(60, 30)[1:]
        return y.mean() / 100, errors.std(axis=0).mean() / 10, np.corrcoef(errors.T).mean()

    data = panel(30, 60, 0.5, shared=shared)
    data["y"] = 10 * data.y + 500
    _, sample = simulator("y ~ lp(s, h=0:1) + lag(y) | fe(entity)", data)
    drawn = np.mean([moments(sample()) for _ in range(5)], axis=0)
    np.testing.assert_allclose(drawn, moments(data), atol=0.05)


def test_a_differenced_shock_comes_back_in_levels():
    data = panel(20, 30)
    data["rate"] = 100 + data.groupby("entity").s.cumsum()
    drawn = simulator("y ~ lp(diff(rate), h=0:1) + lag(y)" + TWO_WAY, data)[1]()
    assert drawn.rate.mean() == pytest.approx(100, abs=3)
    assert drawn.groupby("entity").rate.diff().std() == pytest.approx(1, abs=0.1)
