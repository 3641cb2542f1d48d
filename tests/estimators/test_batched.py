"""The batched backend gives the numbers of the statsmodels and linearmodels backends."""

import pickle
import tracemalloc
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import lpformula as lpf
from lpformula.estimators.batched import estimator
from lpformula.estimators.least_squares import regressions

SEEDED = settings(
    max_examples=50,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
PANEL = {"entity": "firm", "time": "year"}


def make_data(seed, entities=1, periods=120, deleted=0.0, blank=0.0, staggered=False):
    rng = np.random.default_rng(seed)
    z, z2, common, y, y2, x, s2, f = rng.normal(size=(8, entities, periods))
    s = z + 0.5 * z2 + common
    y = y + s + 0.5 * common + rng.normal(size=(entities, 1))
    for t in range(1, periods):
        y[:, t] += 0.7 * y[:, t - 1] + 0.3 * x[:, t - 1]
    columns = {"y": y, "y2": y2 + x, "s": s, "s2": s2 + z2, "x": x, "z": z, "z2": z2, "f": f}
    data = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    for name in ("y", "y2", "s", "z"):
        data.loc[rng.random(len(data)) < blank, name] = np.nan
    data["firm"], data["year"] = np.divmod(np.arange(len(data)), periods)
    data["w"] = rng.uniform(0.2, 3, len(data)) * (rng.random(len(data)) >= blank)
    data["g"] = rng.choice(["a", "b", "c"], len(data))
    data["industry"] = data["firm"] % 2
    if staggered:
        data["year"] += 2 * data["firm"]
    return data[rng.random(len(data)) >= deleted]


def assert_close(ours, theirs):
    ours, theirs = np.asarray(ours, float), np.asarray(theirs, float)
    np.testing.assert_allclose(ours, theirs, rtol=1e-8, atol=1e-10 * np.abs(theirs).max())


def both_fits(formula, data, model=(), **fit):
    model = lpf.lp(formula, data, **{"time": "year", **dict(model)})
    other = "linearmodels" if "iv(" in formula or data["firm"].nunique() > 1 else "statsmodels"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        return model.fit(backend="batched", **fit), model.fit(backend=other, **fit)


def assert_same(formula, data, model=(), **fit):
    ours, theirs = both_fits(formula, data, model, **fit)
    pd.testing.assert_series_equal(ours.nobs, theirs.nobs)
    assert_close(ours.params, theirs.params)
    assert_close(ours.bse, theirs.bse)
    assert_close(ours.cov_params(), theirs.cov_params())
    # The null scores also use each regressor net of the others.
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        assert_close(ours.significance_bands()["upper"], theirs.significance_bands()["upper"])
    return ours, theirs


@pytest.fixture
def handed_over(monkeypatch):
    """The horizons that went to the QR route, which would agree whatever the fast route did."""
    horizons, estimate_one = [], regressions.estimate_one

    def record(design, outcome, horizon, backend, *rest):
        if backend == "batched":
            horizons.append(horizon)
        return estimate_one(design, outcome, horizon, backend, *rest)

    monkeypatch.setattr(regressions, "estimate_one", record)
    return horizons


@st.composite
def formulas(draw, effects=("",)):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    outcomes = pick("y", "y + y2", "ldiff(y) + y2", "cum(y)")
    shocks = pick("s", "s, s2", "cum(s)")
    horizons = pick("0:3", "[1, 4]") if "cum" in outcomes + shocks else pick("0:3", "[-4, 0, 2]")
    controls = pick("", " + lags(y, s, 2)", " + lag(y) + lead(x, h)", " + x + C(g) - 1")
    parts = pick("", " | iv(z, z2)"), pick(*effects), pick("", " | state(lag(f) > 0)")
    return f"{outcomes} ~ lp({shocks}, h={horizons}){controls}{''.join(parts)}"


holes = st.fixed_dictionaries(
    {
        "seed": st.integers(0, 2**16),
        "deleted": st.sampled_from([0.0, 0.03]),
        "blank": st.sampled_from([0.0, 0.02]),
    }
)
model_options = st.fixed_dictionaries(
    {"weights": st.sampled_from([None, "w"]), "sample": st.sampled_from(["horizon", "common"])}
)


@SEEDED
@given(formulas(), holes, model_options, st.sampled_from(["HAC", "HC3", "nonrobust"]))
def test_time_series(formula, holes, model, cov_type):
    assert_same(formula, make_data(periods=200, **holes), model, cov_type=cov_type)


@settings(SEEDED, max_examples=40)
@given(
    formulas(("", " | fe(firm)", " | fe(firm, year)", " | fe(firm, industry:year, g)")),
    holes,
    st.booleans(),
    model_options,
    st.sampled_from(["cluster", "driscoll-kraay", "nonrobust"]),
)
def test_panels(formula, holes, staggered, model, cov_type):
    data = make_data(entities=24, periods=30, staggered=staggered, **holes)
    assert_same(formula, data, model | PANEL, cov_type=cov_type)


@pytest.mark.parametrize(
    "formula",
    [
        "y + y2 ~ lp(s, s2, h=0:3) + lags(y, 2)",
        "y ~ lp(s, h=0:3) - 1",
        "cum(y) ~ lp(cum(s), h=0:3) - 1",
        "cum(y) ~ lp(cum(s), h=0:3) + lead(x, h) | iv(z, z2) | fe(firm, year)",
        "y ~ lp(s, h=0:3) + lags(y, 2) | fe(firm, year) | state(logistic(lag(f), gamma=1.5))",
        "y ~ lp(s, h=0:3) + x + I(2 * x) + I(0 * x) + industry | fe(firm)",
    ],
)
def test_ordinary_designs_stay_on_the_fast_route(formula, handed_over):
    data = make_data(1, entities=12, periods=30, deleted=0.03, blank=0.02)
    assert_same(formula, data, {"weights": "w", **PANEL})
    assert handed_over == []


@pytest.mark.parametrize("instrument", ["", " | iv(z)"])
@pytest.mark.parametrize("level", [10.0, 1e3])
def test_log_levels_with_a_quadratic_trend_and_twelve_lags(level, instrument, handed_over):
    data = make_data(2, periods=400)
    for name in ("y", "y2", "x"):
        data[name] = level + np.cumsum(0.005 + 0.002 * data[name])
    formula = f"y + y2 ~ lp(s, h=0:24:8) + lags(y, y2, x, 12) + trend(2){instrument}"
    assert_same(formula, data)
    assert handed_over == []


def test_effects_that_dwarf_the_variation_within_them(handed_over):
    data = make_data(3, entities=15, periods=30, deleted=0.05)
    data["y"] += 1e4 * data["firm"] + 1e3 * data["year"]
    assert_same("y ~ lp(s, h=0:3) + lags(y, 2) | fe(firm, year)", data, PANEL)
    assert handed_over == []


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_units_do_not_matter(unit, handed_over):
    data = make_data(4)
    formula = "y ~ lp(s, h=0:3) + x + lags(y, 2)"
    plain, _ = both_fits(formula, data)
    scaled, _ = both_fits(formula, data.assign(x=data["x"] * unit, s=data["s"] / unit))
    assert_close(scaled.params / unit, plain.params)
    assert_close(scaled.bse / unit, plain.bse)
    assert handed_over == []


def test_an_outlier_that_leaves_the_sample(handed_over):
    data = make_data(5)
    data.loc[118, "x"] = 1e8
    assert_same("y ~ lp(s, h=0:3) + x", data)
    assert handed_over == [2, 3]


def test_a_dummy_that_loses_its_last_row(handed_over):
    assert_same("y ~ lp(s, h=0:3) + I(year >= 117)", make_data(6))
    assert handed_over == [3]


def test_shocks_that_are_nearly_collinear(handed_over):
    data = make_data(7)
    assert_same("y ~ lp(s, s2, h=0:1)", data.assign(s2=data["s"] + 1e-4 * data["s2"]))
    assert handed_over == [0, 1]


def test_controls_that_are_nearly_collinear(handed_over):
    data = make_data(7)
    formula = "y ~ lp(s, h=0:1) + x + f"
    close, _ = both_fits(formula, data.assign(f=data["x"] + 1e-5 * data["f"]))
    assert_close(close.params, both_fits(formula, data)[1].params)
    assert handed_over == []
    both_fits(formula, data.assign(f=data["x"] + 1e-8 * data["f"]))
    assert handed_over == [0, 1]


def test_a_close_fit_is_not_taken_for_an_exact_one(handed_over):
    data = make_data(7)
    ours, _ = both_fits("y ~ lp(s, h=0:1)", data.assign(y=data["s"] + 2e-8 * data["x"]))
    noise, _ = both_fits("x ~ lp(s, h=0:1)", data)
    assert ours.bse[0] == pytest.approx(2e-8 * noise.bse[0], rel=1e-6, abs=0)
    assert handed_over == [0]


def test_a_control_that_contains_the_shock():
    data = make_data(8).eval("x = x + 100")
    ours, theirs = both_fits("y ~ lp(s, h=0:3) + I(s**2) + s:x + x", data)
    ours, theirs = (fit.response(size=2, at={"x": 101}) for fit in (ours, theirs))
    assert_close(ours.params, theirs.params)
    assert_close(ours.bse, theirs.bse)


@pytest.mark.parametrize("effects", ["", " | fe(firm, year)"])
def test_responses_fixed_by_construction_are_exact(effects, handed_over):
    data = make_data(9, entities=10, periods=30)
    ours, _ = assert_same(f"y + s ~ lp(s, h=-1:1) + lags(y, s, 2){effects}", data, PANEL)
    assert ours.params["s"].loc[[-1, 0]].tolist() == [0, 1]
    assert (ours.bse == 0).sum() == 3
    assert handed_over == []


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lp(year, h=0:2) | fe(firm, year)",
        "y ~ lp(s, h=0:2) + I(2 * s + 1)",
        "y ~ lp(s, h=[0, 17]) + lags(y, 2) | fe(firm)",
        "y ~ lp(s, h=0:2) + x | iv(I(3 * x))",
    ],
)
def test_errors_are_those_of_the_other_backends(formula):
    model = lpf.lp(formula, make_data(10, entities=6, periods=20), **PANEL)
    messages = []
    for backend in ("batched", "linearmodels"):
        with pytest.raises(lpf.LPError) as error:
            model.fit(backend=backend)
        messages.append(str(error.value))
    assert messages[0] == messages[1]


def test_the_size_of_a_batch_does_not_matter(monkeypatch):
    data = make_data(11, blank=0.02)
    monkeypatch.setattr(estimator, "_BATCH_VALUES", 3 * 2 * len(data))
    assert_same("y + y2 ~ lp(s, h=0:7) + lags(y, 2)", data)


def test_leverage_survives_pickling():
    ours, theirs = both_fits("y ~ lp(s, h=0:2) + lags(y, 2)", make_data(12))
    ours = pickle.loads(pickle.dumps(ours))
    assert_close(ours.get_robustcov_results("HC3").bse, theirs.get_robustcov_results("HC3").bse)


def test_memory_is_far_below_rows_times_regressors_times_horizons():
    data = make_data(13, entities=200, periods=100)
    model = lpf.lp("y ~ lp(s, h=0:19) + lags(y, s, x, 10) | fe(firm, year)", data, **PANEL)
    model.fit(backend="batched")  # so that imports are not counted
    tracemalloc.start()
    model.fit(backend="batched")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 0.25 * 8 * len(data) * 31 * 20


def test_progress(capsys):
    model = lpf.lp("y ~ lp(s, h=0:4)", make_data(14), time="year")
    model.fit(backend="batched", progress=False)
    assert capsys.readouterr().err == ""
    model.fit(backend="batched", progress=True)
    assert "/5" in capsys.readouterr().err
