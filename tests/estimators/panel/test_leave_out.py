"""The leave-out estimator against regressions built by hand, identities and a known truth."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import lpformula as lpf
from lpformula.exceptions import InconsistentEstimatorWarning

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")

FORMULA = "y ~ lp(s, h=0:3) + lags(y, s, 1) | fe(firm, year)"


def firms(entities=60, periods=12, root=0.8, a=0.0, f=0.0, ragged=False, seed=0, a2=0.0):
    """s(t) = a s(t-1) + a2 s(t-2) + f y(t-1) + z + z2 and y(t) = root y(t-1) + s(t) + x / 2 + v."""
    rng = np.random.default_rng(seed)
    z, z2, x, v = rng.normal(size=(4, periods + 20, entities))
    s, y = np.zeros((2, *z.shape))
    for t in range(2, len(z)):
        s[t] = rng.normal() + a * s[t - 1] + a2 * s[t - 2] + f * y[t - 1] + z[t] + z2[t]
        y[t] = rng.normal() + root * y[t - 1] + s[t] + x[t] / 2 + v[t]
    s, y = s + rng.normal(size=entities), y + rng.normal(0, 3, entities)
    year, firm = np.indices(z.shape)
    columns = {"y": y, "s": s, "z": z, "z2": z2, "x": x, "v": v, "year": year, "firm": firm}
    data = pd.DataFrame({name: values[20:].ravel() for name, values in columns.items()})
    data = data.assign(w=rng.uniform(0.5, 2, len(data)), sector=data["firm"] % 3)
    return data[rng.random(len(data)) > 0.08 * ragged]


def fit(formula, data, predictable=None, cov_type=None, **options):
    model = lpf.lp(formula, data, entity="firm", time="year", **options)
    return model.fit(method="leave-out", predictable=predictable, cov_type=cov_type)


def net_of(values, columns, weights=1.0):
    root = np.sqrt(weights * np.ones(len(values)))[:, None]
    return values - columns @ np.linalg.lstsq(columns * root, values * root, rcond=None)[0]


def dummies(*labels):
    return np.hstack([pd.get_dummies(label).to_numpy(float) for label in labels])


def by_hand(data, horizon):
    """The unpredictable form at a horizon up to 0, with dummies and matrices of pairs of rows."""
    data = data.set_index(["firm", "year"]).sort_index()

    def shifted(name, k):
        return data[name].reindex([(firm, year + k) for firm, year in data.index]).to_numpy()

    data = data.assign(y1=shifted("y", -1), s1=shifted("s", -1), out=shifted("y", horizon))
    data = data.dropna(subset=["y1", "s1"]).reset_index()
    first = data.groupby("firm")["w"].transform("first").to_numpy()
    effects = dummies(data["firm"], data["year"])
    data[["e", "a", "b"]] = net_of(data[["s", "y1", "s1"]].to_numpy(), effects, first)
    same = np.equal.outer(*[data["firm"].to_numpy()] * 2)
    is_later = np.less.outer(*[data["year"].to_numpy()] * 2)
    later, past, e = same & is_later, same & ~is_later, data["e"].to_numpy()
    m, lags = later.sum(axis=1), data[["a", "b"]].to_numpy()
    data["iv"] = np.where(m > 0, m / (m + 1) * (e - later @ e / np.maximum(m, 1)), np.nan)
    data[["a0", "b0"]] = lags - past @ lags / past.sum(axis=1, keepdims=True)
    data = data.dropna(subset=["iv", "out"])
    controls = data[["y1", "s1"] + ["a0", "b0"] * (horizon == 0)]
    controls = np.hstack([controls, dummies(data["year"])])
    y, s, z = net_of(data[["out", "s", "iv"]].to_numpy(), controls, data["w"].to_numpy()).T
    return (z * data["w"]) @ y / ((z * data["w"]) @ s), len(data)


@pytest.mark.parametrize("horizon", [0, -2])
def test_equals_a_regression_built_by_hand(horizon):
    data = firms(32, 7, ragged=True)
    result = fit(FORMULA.replace("0:3", f"[{horizon}]"), data, False, weights="w")
    assert_allclose([result.params.item(), result.nobs.item()], by_hand(data, horizon))


def test_a_later_horizon_equals_a_regression_built_by_hand():
    data, h = firms(40, 9), 2
    y, s = (data.pivot(index="year", columns="firm", values=name).to_numpy() for name in "ys")
    y, s = (values - values.mean(axis=1, keepdims=True) for values in (y, s))
    y, s, lags = y[1:], s[1:], np.stack([y[:-1], s[:-1]], axis=-1)
    later = np.arange(len(s))[::-1]
    backward = np.array([lags[t] - lags[: t + 1].mean(axis=0) for t in range(len(s))])

    def forward(x, gap, power):
        dates = range(len(x) - gap - 1)
        scale = [((later[t] - gap) / (later[t] - gap + 1)) ** power for t in dates]
        return np.concatenate([scale[t] * (x[t] - x[t + gap + 1 :].mean(axis=0)) for t in dates])

    controls = np.concatenate([lags, backward], axis=-1)
    instruments = np.concatenate((controls * np.sqrt(later)[:, None, None])[:-1])
    deviations = forward(lags, 0, 0.5)
    fitted = deviations - net_of(deviations, instruments)
    e = s - lags @ np.linalg.solve(fitted.T @ deviations, fitted.T @ forward(s, 0, 0.5))
    n = len(s) - h - 1
    controls = np.column_stack(
        [np.concatenate(controls[:n]), *(e[j : j + n].ravel() for j in (1, 2))]
    )
    values = np.column_stack([y[h : h + n].ravel(), s[:n].ravel(), forward(e, h, 1)])
    outcome, shock, z = net_of(values, controls).T
    assert fit(FORMULA, data, True).params[h] == pytest.approx(z @ outcome / (z @ shock))


@pytest.mark.parametrize("predictable", [False, True])
def test_influence_is_the_derivative_in_an_entitys_weight(predictable):
    """Up to the over-identifying moments, which are of a smaller order."""
    data = firms(500, 9, root=0.5, ragged=True).assign(s=lambda d: d["s"] + d["v"])
    formula = "ldiff(y) ~ lp(s, h=[2]) + lags(y, z, 1) | iv(z) | fe(firm, sector:year)"
    formula += " | state(lag(x) > 0)"
    result = fit(formula, data, predictable, weights="w")
    fitted = result._held.fitted
    influence = fitted.responses.influence(fitted.design.calendar.entities.sums)[:, :6]
    moved = [
        fit(formula, data, predictable, weights=data["w"] * (1 + 1e-4 * (data["firm"] == i))).params
        for i in range(6)
    ]
    derivative = (np.array(moved) - result.params.to_numpy()).T / 1e-4
    assert np.linalg.norm(derivative - influence) < 0.1 * np.linalg.norm(influence)


@pytest.mark.parametrize(
    ("process", "controls", "form"),
    [
        ({"root": 0.97}, "+ lags(y, s, 1)", "unpredictable"),
        ({"root": 0.97}, "", "unpredictable"),
        ({"root": 0.97, "a": 0.5}, "+ lags(y, s, 2)", "own lags"),
        ({"root": 0.8, "a": 0.5}, "+ lags(y, 1)", "own lags"),
        ({"root": 0.9, "f": -0.2}, "+ lags(y, s, 1)", "predictable"),
        ({"root": 0.9, "f": -0.2, "a": 0.3}, "", "predictable"),
    ],
)
def test_finds_the_form_and_the_truth_where_the_within_estimator_fails(process, controls, form):
    data = firms(1500, 10, ragged=True, seed=3, **process)
    model = lpf.lp(
        f"y ~ lp(s, h=0:3) {controls} | fe(firm, year)", data, entity="firm", time="year"
    )
    root, a, f = (process.get(name, 0.0) for name in ("root", "a", "f"))
    truth = [np.linalg.matrix_power([[root + f, a], [f, a]], h)[0].sum() for h in range(4)]
    result, within = model.fit(method="leave-out"), model.fit(backend="batched")
    assert set(result.diagnostics["form"]) == {form}
    assert form in " ".join(result.summary().as_text().split())
    assert (abs(result.params - truth) < 3 * result.bse).all()
    assert abs(within.params[3] - truth[3]) > 3 * result.bse[3]


def test_options_in_combination_find_the_truth():
    data = firms(1200, 11, ragged=True)
    data["g"] = data["s"] + data["v"]
    path = 0.8 ** np.arange(3)
    formula = "y + cum(y) ~ lp(g, x, h=0:2) + lags(y, 1) | iv(z, z2, x) | fe(firm, sector:year)"
    result = fit(formula + " | state(lag(v) > 0)", data, weights="w", subset="year != 25")
    truth = [size * p for p in (path, path.cumsum()) for size in (1, 1, 0.5, 0.5)]
    assert (abs(result.params - np.ravel(truth)) < 3.5 * result.bse).all()
    multiplier = fit("cum(y) ~ lp(cum(g), h=0:2) + lags(y, 1) | iv(z) | fe(firm)", data)
    assert (abs(multiplier.params - path.cumsum()) < 3 * multiplier.bse).all()


def test_later_dates_are_counted_from_the_shock_and_the_outcome():
    data = firms(1500, 10, root=0.9)
    for formula in ("y ~ lp(lag(s), h=0:1)", "lead(y) ~ lp(s, h=0:1)"):
        result = fit(formula + " | fe(firm, year)", data, False)
        assert (abs(result.params - [0.9, 0.81]) < 3 * result.bse).all()


def test_effects_units_order_and_other_outcomes_change_nothing():
    data = firms(a=0.5, f=-0.2, ragged=True)
    plain = fit(FORMULA, data, True)
    moved = data.assign(y=1e6 * (data["y"] + data["year"] ** 2), s=data["s"] + np.sin(data["year"]))
    other = fit("x + " + FORMULA.replace(", year", ""), moved.sample(frac=1, random_state=0), True)
    assert_allclose(other.params["y"] / 1e6, plain.params, rtol=1e-7)
    assert_allclose(other.bse["y"] / 1e6, plain.bse, rtol=1e-7)
    assert_allclose(fit("ldiff(y)" + FORMULA[1:], data, True).params, plain.params)


def test_weights_count_as_copies_and_a_finer_effect_as_entities():
    data = firms(f=-0.2, ragged=True)
    copies = pd.concat([data, data.query("firm < 20").eval("firm = firm + 100")])
    weighted = fit(FORMULA, data, True, weights=1.0 + (data["firm"] < 20))
    assert_allclose(weighted.params, fit(FORMULA, copies, True).params)
    data = firms(periods=17).query("year != 28").eval("late = year > 28")
    formula = FORMULA.replace("0:3", "0:1")
    finer = fit(formula.replace("firm", "firm:late"), data, True)
    assert_allclose(finer.params, fit(formula, data.eval("firm = firm + 100 * late"), True).params)


def test_rows_and_responses_that_are_fixed():
    data = firms()
    assert fit(FORMULA, data).nobs.tolist() == [600, 540, 480, 420]
    assert set(fit(FORMULA, data, sample="common").nobs) == {420}
    own = fit("s ~ lp(s, h=-1:2) | fe(firm)", firms(a=0.5))
    assert own.params.loc[[-1, 0]].tolist() == [0, 1]
    assert (own.bse > 0).tolist() == [False, False, True, True]


def test_pre_trends_are_found_where_there_are_some():
    data, formula = firms(800, 12), "ldiff(y) ~ lp(s, h=-4:0) | fe(firm, year)"
    result = fit(formula, data)
    assert result.wald_test(horizons=[-4, -3, -2]).pvalue > 0.05
    assert "jackknife" not in result.summary().as_text()
    data["y"] += 0.2 * data.groupby("firm")["s"].shift(-3)
    assert fit(formula, data).wald_test(horizons=[-4, -3, -2]).pvalue < 1e-4


def test_the_covariance_is_the_larger_of_two_built_by_hand():
    data = firms()
    data["y"] += data["s"] * np.sin(3 * data["year"])
    model = lpf.lp("y ~ lp(s, h=0:1) - 1", data, entity="firm", time="year")
    result = model.fit(cov_type="entity-or-period")
    for h in (0, 1):
        rows = data.assign(y=data.groupby("firm")["y"].shift(-h)).dropna()
        total = rows["s"] @ rows["s"]
        rows["score"] = rows["s"] * (rows["y"] - result.params[h] * rows["s"]) / total
        rows["share"] = rows["s"] ** 2 / total
        firm, year = (rows.groupby(name)[["score", "share"]].sum() for name in ("firm", "year"))
        by_firm = ((firm["score"] / (1 - firm["share"])) ** 2).sum()
        variance = max(by_firm, (year["score"] ** 2 / (1 - year["share"])).sum())
        df = variance**2 / (by_firm**2 / 59 + (variance - by_firm) ** 2 / (len(year) - 1))
        half = stats.t.ppf(0.975, min(df, 59)) * np.sqrt(variance)
        assert np.ptp(result.conf_int().loc[h]) == pytest.approx(2 * half)
    assert_allclose(np.diag(result.cov_params()), result.bse**2)
    assert np.linalg.eigvalsh(result.cov_params()).min() > 0
    assert_allclose(result.regression(1).std_errors, result.bse[1])


def test_the_first_step_does_not_pass_for_a_common_factor():
    result = fit(FORMULA, firms(2000, 8, f=-0.2))
    assert (result.bse < 1.5 * result.get_robustcov_results("cluster").bse).all()


def test_warns_when_the_shock_is_still_predictable():
    with pytest.warns(InconsistentEstimatorWarning, match="Leave out predictable="):
        fit(FORMULA, firms(300, a=0.5), False)
    data = firms(500, a2=0.4)
    with pytest.warns(InconsistentEstimatorWarning, match="Add more lags"):
        fit(FORMULA, data)
    fit(FORMULA.replace("s, 1", "s, 2"), data)
    with pytest.warns(InconsistentEstimatorWarning, match="later rows"):
        fit(FORMULA, firms(300), subset="lag(s) > 0")


def test_the_summary_notes_weak_instruments_of_both_steps():
    data = firms(100, 8, root=1.0)
    data["y"] = data.groupby("firm")["v"].cumsum()
    assert "weakly identified" in fit(FORMULA, data, True).summary().as_text()
    assert "Weak instruments" in fit(FORMULA + " | iv(x)", firms()).summary().as_text()
    assert "eak" not in fit(FORMULA + " | iv(z)", firms()).summary().as_text()


@pytest.mark.parametrize(
    ("formula", "options", "cause"),
    [
        (FORMULA, {"predictable": "yes"}, "True or False"),
        (FORMULA, {"cov_type": "HC1"}, "does not apply"),
        ("y ~ lp(s, h=0:9) + lag(y)", {"subset": "year < 27"}, "Shorten h="),
        ("y ~ lp(np.sin(year), h=0:2)", {}, "differ between"),
        ("y ~ lp(I(np.sin(year) * firm), h=0:2)", {}, "exposure"),
        ("y ~ lp(cum(s), h=0:2)", {}, "moves with the horizon"),
        ("y ~ lp(s, h=0:2) + lead(x)", {}, "known at t"),
        ("y ~ lp(s, h=0:2) | iv(z, lag(z))", {}, "no innovation"),
        ("y ~ lp(s, h=0:2) + I(s**2)", {}, "not linear"),
        ("y ~ lp(s, h=0:2) + lags(y, 'bic', maxlag=2)", {}, "number of lags"),
        ("y ~ lp(s, h=0:2) + C(firm):year", {}, "more entities than controls"),
        ("y ~ lp(s, h=0:2) | fe(firm, pair:half)", {}, "few entities"),
        ("y ~ lp(even, h=0:2)", {}, "period before"),
    ],
)
def test_refuses(formula, options, cause):
    data = firms().eval("pair = firm // 2").eval("half = year > 25")
    data["even"] = data["s"].where(data["year"] % 2 == 0)
    with pytest.raises(lpf.LPError, match=cause):
        fit(formula, data, **options)


def test_marginal_evidence_gives_an_estimate_between_the_forms():
    for seed in range(40):
        data = firms(a=0.5, f=-0.05, seed=seed)
        chosen = fit(FORMULA, data)
        if 0.01 < chosen.diagnostics["controls_pvalue"].iloc[0] < 0.1:
            break
    full = fit(FORMULA, data, True)
    assert "marginal" in chosen.summary().as_text()
    assert "marginal" not in full.summary().as_text()
    assert 0 < abs(chosen.params[3] - full.params[3]) < 2 * full.bse[3]
    assert chosen.bse[3] == pytest.approx(full.bse[3], rel=0.3)
