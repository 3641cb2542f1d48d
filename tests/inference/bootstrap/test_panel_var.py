"""The panel VAR bootstrap."""

import pickle

import numpy as np
import pytest
from var_panels import TWO_WAY, band, fit, model, panel

import lpformula as lpf
from lpformula.inference.bootstrap.panel_var.form import panel_form
from lpformula.inference.bootstrap.panel_var.statistics import draw, set_up

pytestmark = pytest.mark.filterwarnings("error")

PLAIN = "y ~ lp(s, h=0:2) + lag(y)"
DATA = panel(12, 30, ragged=True)
COMMON = panel(15, 30, common=True, ragged=True)


def experiment_of(result):
    fitted = result._held.fitted
    coefficients = fitted.responses.coefficients
    form, kept = panel_form(fitted.design), np.arange(len(coefficients.values))
    return form, set_up(form, coefficients, kept, np.eye(len(kept)))


@pytest.mark.parametrize("is_common", [False, True])
@pytest.mark.parametrize(
    ("formula", "options"),
    [
        ("y ~ lp(u, h=0:2) + lags(y, u, 2) + other" + TWO_WAY, {"weights": "w"}),
        ("ldiff(y) ~ lp(u, h=-3:1) + trend() | fe(entity)", {"subset": "period < 27"}),
        ("cum(y) ~ lp(cum(u), h=0:2) + lag(y) | iv(v)" + TWO_WAY, {}),
        ("y + diff(other) ~ lp(u, h=0:2) + lag(y)" + TWO_WAY + " | state(high)", {"weights": "w"}),
    ],
)
def test_a_draw_is_the_users_own_fit_on_the_changed_data(formula, options, is_common):
    data = COMMON if is_common else DATA
    data = data.assign(u=data.s * data.x, v=data.z * data.x)
    form, experiment = experiment_of(fit(formula, data, **options))
    assert form.is_common == is_common
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (30, 1))
    added = experiment.added(signs)[..., 0]
    if is_common:
        added = added * form.exposures[0]
    changed = data.copy()
    for root in form.roots:
        path = added[data.period, root.column.series, data.entity]
        changed[root.key] += root.column.weights[0] * path
    expected = fit(formula, changed, **options)._held.fitted.responses.coefficients.values
    np.testing.assert_allclose(experiment(signs)[0][0], expected, atol=1e-6)


@pytest.mark.parametrize("data", [panel(8, 20), panel(8, 20, common=True)])
def test_errors_are_clustered_by_period_and_corrected_for_leverage(data):
    data = data.assign(u=data.s * data.x)
    y, u = (data[name].to_numpy().reshape(20, 8) for name in ("y", "u"))
    y, u = (v - v.mean(axis=0) - v.mean(axis=1, keepdims=True) + v.mean() for v in (y, u))
    residuals, shares = y - u * (u * y).sum() / (u**2).sum(), (u**2).sum(axis=1) / (u**2).sum()
    expected = np.linalg.norm((u * residuals).sum(axis=1) / (1 - shares)) / (u**2).sum()
    _, experiment = experiment_of(fit("y ~ lp(u, h=0:0)" + TWO_WAY, data))
    assert experiment(np.ones((20, 1)))[1].item() == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(("shock", "common"), [("s", False), ("I(s * x)", True)])
def test_it_covers_where_the_bias_defeats_the_usual_interval(shock, common):
    usual, covered = 0, 0
    for seed in range(12):
        data = panel(30, 24, 0.9, seed=seed, common=common)
        result = fit(f"y ~ lp({shock}, h=[5]) + lag(y)" + TWO_WAY, data)
        usual += result.conf_bands(method="pointwise").upper.item() > 0.9**5
        limits = band(result)
        covered += limits.lower.item() < 0.9**5 < limits.upper.item()
    assert covered >= 11
    assert usual <= 8


def test_each_state_has_its_own_responses():
    data = panel(60, 40, 0.5)
    data["y"] += (data.s * data.high).groupby(data.entity).shift(fill_value=0)
    _, experiment = experiment_of(fit(PLAIN + TWO_WAY + " | state(high)", data))
    np.testing.assert_allclose(experiment.truth, [1, 1, 0.5, 1.5, 0.25, 0.25], atol=0.12)


def test_in_a_long_panel_the_plain_band_is_the_usual_one():
    result = fit("y ~ lp(s, h=0:0) + lag(y) | fe(entity)", panel(4, 400, 0.5))
    plain, usual = band(result, conservative=False, reps=399), result.conf_bands(method="pointwise")
    np.testing.assert_allclose(plain, usual, atol=0.015)


def test_spellings_of_one_model_give_one_band():
    data = COMMON.assign(u=COMMON.s * COMMON.x)
    spellings = ["lp(u, h=0:2) + lag(u)", "lp(I(s * x), h=0:2) + lag(s):x"]
    spellings.append("lp(I(x * s), h=0:2) + lag(I(x * s))")
    first, *others = (band(fit(f"y ~ {each} + lag(y)" + TWO_WAY, data)) for each in spellings)
    for other in others:
        np.testing.assert_allclose(other, first, atol=1e-6)
    data = panel(12, 30)
    data["growth"] = data.groupby("entity").y.diff()
    stored, written = (
        band(fit(f"ldiff(y) ~ lp(s, h=0:2) + lag({growth})" + TWO_WAY, data))
        for growth in ("growth", "diff(y)")
    )
    np.testing.assert_allclose(stored, written, atol=1e-6)


@pytest.mark.parametrize("data", [DATA, COMMON])
def test_labels_order_and_units_change_nothing(data):
    expected = band(fit(PLAIN + " | fe(entity)", data))
    other = data.sample(frac=1, random_state=0)
    other = other.assign(entity=other.entity * 7 % 31, y=1e3 * other.y + 1e6, s=other.s + 50)
    np.testing.assert_allclose(band(fit(PLAIN + " | fe(entity)", other)) / 1e3, expected, atol=1e-4)


def test_a_worker_draws_the_same():
    _, experiment = experiment_of(fit("y ~ lp(s, h=0:0)" + TWO_WAY, panel(210, 9)))
    sent = pickle.loads(pickle.dumps(experiment))
    here, there = (draw(3, np.random.default_rng(0), each) for each in (experiment, sent))
    np.testing.assert_allclose(here, there)


def test_derived_results_and_joint_bands():
    result = fit(PLAIN + TWO_WAY, DATA, sample="common")
    single, joint = band(result), band(result, "bootstrap-sup-t")
    assert (joint.lower <= single.lower).all()
    assert (joint.upper > single.upper).all()
    summed = band(result.cumulative())
    middles = [(each.lower + each.upper).to_numpy() / 2 for each in (single, summed)]
    np.testing.assert_allclose(middles[0].cumsum(), middles[1])
    np.testing.assert_allclose(summed.iloc[0], single.iloc[0])


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ lp(s, I(s * x), h=0:1) + lags(y, s, 1) | fe(entity)",
        "y ~ lp(s, other, h=0:1) + lag(y) + C(entity)",
        "y ~ lp(diff(s), h=0:1) + lags(diff(s), y, 2) + other + lag(other) + x",
        "y + s ~ lp(s, h=-1:1) + lags(y, s, 1) | fe(entity)",
        "y ~ lp(I(s * lag(w)), h=0:1) + lag(y)" + TWO_WAY,
    ],
)
def test_other_formulas_work(formula):
    limits = band(fit(formula, COMMON))
    assert np.isfinite(limits.to_numpy()).all()
    assert (limits.upper - limits.lower).between(0, 10).all()


def test_only_its_name_reaches_it():
    result = fit("y ~ lp(s, h=0:0) + lag(y) | fe(entity)", COMMON)
    named = result.conf_bands(method="bootstrap", scheme="panel-var")
    assert named.attrs["description"].startswith("Panel VAR bootstrap, 399 draws")
    assert band(result, scheme="auto").attrs["description"].startswith("Wild cluster")


@pytest.mark.parametrize(
    ("formula", "data", "reason"),
    [
        (PLAIN, DATA[DATA.entity == 0], "one series"),
        (PLAIN + " + I(lag(y) ** 2)", DATA, "not linear"),
        (PLAIN + " + I(s ** 2)", DATA, "not linear"),
        (PLAIN + " + lead(s)", DATA, "looks ahead"),
        (PLAIN + " | state(s > 0)", DATA, "depends on the shock"),
        ("y ~ lp(lag(s), h=0:1)", DATA, "is a lag"),
        (PLAIN, DATA[DATA.period < 9], "rests on 6 periods"),
        (PLAIN, COMMON.assign(s=COMMON.period.isin([8, 17]) * 1.0), "fewer than 4 dates"),
        (PLAIN, DATA.assign(s=DATA.groupby("entity").s.cumsum()), "very persistent"),
    ],
)
def test_refusals_give_the_reason(formula, data, reason):
    with pytest.raises(lpf.LPError, match=f"does not apply, because .*{reason}.*Leave out"):
        band(fit(formula, data))


def test_other_estimates_and_blocks_are_refused():
    within = model(PLAIN + " | fe(entity)", panel(12, 30))
    with pytest.raises(lpf.LPError, match="least squares"):
        band(within.fit(bias_correction="jackknife", backend="batched"))
    with pytest.raises(lpf.LPError, match="has no blocks"):
        band(within.fit(backend="batched"), block_length=3)
