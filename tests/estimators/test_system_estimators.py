import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.linalg import block_diag
from statsmodels.tsa.arima_process import arma_impulse_response

import lpformula as lpf
from lpformula.exceptions import ManyInstrumentsWarning

pytestmark = pytest.mark.filterwarnings("ignore::lpformula.exceptions.ManyInstrumentsWarning")
VARIANTS = ["lusompa", "breitung-brueggemann"]


@pytest.mark.parametrize("cov_type", ["HAC", "HC1"])
@pytest.mark.parametrize("instruments", ["", " | iv(z)"])
def test_just_identified_gmm_is_2sls_on_common_rows(series, instruments, cov_type):
    formula = "y ~ lp(s, h=0:4) + lag(y)" + instruments
    gmm = lpf.lp(formula, series).fit(method="gmm", cov_type=cov_type)
    plain = lpf.lp(formula, series, sample="common").fit(cov_type=cov_type)
    pd.testing.assert_frame_equal(gmm.to_frame(), plain.to_frame())


@pytest.mark.parametrize("weighted", [False, True])
def test_gmm_is_the_stacked_two_step_estimator(series, weighted):
    model = lpf.lp("y ~ lp(s, h=0:2) + x | iv(z, z2)", series, weights="w" if weighted else None)
    results = model.fit(method="gmm")
    data = series.assign(const=1.0, **{f"y{h}": series["y"].shift(-h) for h in range(3)}).dropna()
    root = np.sqrt(data[["w"]].to_numpy()) if weighted else 1
    names = (["y0", "y1", "y2"], ["s", "const", "x"], ["z", "z2", "const", "x"])
    y, x, z = (data[columns].to_numpy() * root for columns in names)
    fitted = z @ np.linalg.lstsq(z, x, rcond=None)[0]
    resid = y - x @ np.linalg.lstsq(fitted, y, rcond=None)[0]
    scores = np.hstack([z * resid[:, [h]] for h in range(3)])
    weight = np.linalg.inv(sm.stats.sandwich_covariance.S_hac_simple(scores, 3))
    slope, level = block_diag(*[z.T @ x] * 3), (z.T @ y).T.ravel()
    coef = np.linalg.solve(slope.T @ weight @ slope, slope.T @ weight @ level)
    misfit = level - slope @ coef
    assert_allclose(results.params, coef[::3])
    assert_allclose(results.diagnostics["overid_stat"], misfit @ weight @ misfit)
    assert (results.diagnostics["overid_df"] == 3).all()


def test_gmm_errors_tend_to_the_textbook_ones():
    rng = np.random.default_rng(0)
    z, z2, u, e = rng.normal(size=(4, 20_000))
    data = pd.DataFrame({"z": z, "z2": z2, "s": z + z2 + e, "y": z + z2 + e + u * z**2})
    model = lpf.lp("y ~ lp(s, h=0) | iv(z, z2)", data)
    # The moments have variances E z^6 = 15 and E z^4 = 3, and slopes 1.
    expected = (len(data) * (1 / 15 + 1 / 3)) ** -0.5
    assert_allclose(model.fit(method="gmm", cov_type="HC0").bse, expected, rtol=0.06)


def test_gmm_warns_of_many_moments_and_refuses_too_many(series):
    with pytest.warns(ManyInstrumentsWarning, match="overfits"):
        lpf.lp("y ~ lp(s, h=0:12) | iv(z, z2)", series).fit(method="gmm")
    with pytest.raises(lpf.EstimationError, match="62 moments for 130 rows"):
        lpf.lp("y ~ lp(s, h=0:30) | iv(z, z2)", series).fit(method="gmm")


def test_the_j_test_finds_an_invalid_instrument_among_many_moments():
    data = lpf.simulate.noisy_instrument().sample(300, seed=0)
    valid = data["z"].shift(1)

    def pvalue(second):
        model = lpf.lp("y ~ lp(s, h=0:10) + lags(y, s, 1) | iv(z, z2)", data.assign(z2=second))
        return model.fit(method="gmm").diagnostics["overid_pvalue"].iloc[0]

    assert pvalue(data["y"] - 0.75 * data["y"].shift(1)) < 0.01 < pvalue(valid)


def slopes(y, *columns):
    return np.linalg.lstsq(np.column_stack([*columns, np.ones(len(y))]), y, rcond=None)[0]


def test_fgls_follows_the_published_steps_for_an_autoregression(series):
    y = series["y"].to_numpy()
    n = len(y)
    rho, mean = slopes(y[2:], y[1:-1])
    u = np.append(np.nan, y[1:] - mean - rho * y[:-1])
    lusompa, breitung = [1.0], [1.0]
    for h in range(1, 6):
        t = np.arange(1, n - h)
        future = [u[t + j] for j in range(1, h)]
        known = sum(lusompa[h - j] * u[t + j] for j in range(1, h))
        lusompa.append(slopes(y[t + h] - known, y[t])[0])
        breitung.append(slopes(y[t + h] - u[t + h], y[t], *future)[0])
    model = lpf.lp("y ~ lp(y, h=0:5)", series.iloc[1:])
    for variant, expected in zip(VARIANTS, (lusompa, breitung), strict=True):
        assert_allclose(model.fit(method="fgls", variant=variant).params, expected)


@pytest.mark.parametrize("variant", VARIANTS)
def test_fgls_has_the_asymptotic_variance_of_its_var(variant):
    data = lpf.simulate.autoregression(0.8).sample(20_000, seed=0)
    model = lpf.lp("y ~ lp(y, h=0:6) + lag(y)", data)
    results = model.fit(method="fgls", variant=variant, cov_type="HC0")
    var = sm.tsa.AutoReg(data["y"].to_numpy(), 2).fit()

    def path(phi):
        return arma_impulse_response(np.append(1, -phi), [1], 7)

    gradient = sm.tools.numdiff.approx_fprime(var.params[1:], path)
    errors = np.sqrt(np.diag(gradient @ var.cov_params()[1:, 1:] @ gradient.T))
    if variant == "lusompa":
        # The last innovation stays in the outcome, and meets all of the shock rather than its fit.
        explained = (1 - 0.8**2) * 0.8 ** (2 * np.arange(5))
        errors[2:] = np.sqrt(errors[2:] ** 2 + (1 - explained) / len(data))
    assert_allclose(results.bse, errors, rtol=0.05, atol=1e-9)
    assert (np.abs(results.params - 0.8 ** np.arange(7)) <= 3 * results.bse).all()


@pytest.mark.parametrize("variant", VARIANTS)
def test_fgls_does_not_depend_on_how_the_model_is_written(series, variant):
    def fit(formula, data=series):
        return lpf.lp(formula, data).fit(method="fgls", variant=variant, cov_type="HC1")

    base = fit("y ~ lp(s, h=0:6) + lags(y, s, 2) | iv(z)")
    other = fit("ldiff(y) ~ lp(s, h=[0, 3, 6]) + lag(y) + lag(diff(y)) + lags(s, 2) | iv(z)")
    rescaled = fit("y ~ lp(s, h=0:6) + lags(y, s, 2) | iv(z)", series.assign(y=1e5 * series["y"]))
    assert_allclose(other.params, base.params[[0, 3, 6]])
    assert_allclose(other.bse, base.bse[[0, 3, 6]])
    assert_allclose(rescaled.bse, 1e5 * base.bse)
    assert_allclose(pickle.loads(pickle.dumps(base)).bse, base.bse)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ lp(s, h=0:4)", "Add lags"),
        ("y ~ lp(s, h=0:4) + lag(y) | state(lag(x) > 0)", "state"),
        ("cum(y) ~ lp(cum(s), h=0:4) + lag(y) | iv(z)", "moves with h"),
        ("y ~ lp(s, h=0:4) + lags(y, 'aic', maxlag=3)", "criterion"),
    ],
)
def test_fgls_refuses_models_without_a_linear_var(series, formula, message):
    with pytest.raises(lpf.EstimationError, match=message):
        lpf.lp(formula, series).fit(method="fgls")
