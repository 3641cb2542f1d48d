import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.optimize import curve_fit

import lpformula as lpf
from lpformula.exceptions import ManyRestrictionsWarning

pytestmark = pytest.mark.filterwarnings("ignore::lpformula.exceptions.ManyRestrictionsWarning")


@pytest.fixture
def results(series):
    return lpf.lp("y ~ lp(s, h=0:8) + lag(y)", series).fit(cov_type="HC0")


def stacked_rows(series, horizons):
    """(date, horizon, outcome, shock), net of the intercept and lag(y), for all horizons."""
    parts = []
    for h in horizons:
        y, s = series["y"].to_numpy(), series["s"].to_numpy()
        t = np.arange(1, len(y) - h)
        controls, pair = np.column_stack([t * 0 + 1, y[t - 1]]), np.column_stack([y[t + h], s[t]])
        net = pair - controls @ np.linalg.lstsq(controls, pair, rcond=None)[0]
        parts.append(np.column_stack([t, t * 0 + h, net]))
    return np.vstack(parts).T


def ridge(h, y, s, penalty, order):
    basis = BSpline.design_matrix(np.arange(9.0), np.arange(-3.0, 13), 3).toarray()
    x, d = basis[h.astype(int)] * s[:, None], np.diff(np.eye(basis.shape[1]), order, axis=0)
    return basis @ np.linalg.solve(x.T @ x + penalty * d.T @ d, x.T @ y)


@pytest.mark.parametrize("horizons", [list(range(9)), [0, 1, 4, 6, 8]])
@pytest.mark.parametrize("order", [1, 2, 3])
def test_spline_is_the_stacked_ridge_regression(series, horizons, order):
    results = lpf.lp(f"y ~ lp(s, h={horizons}) + lag(y)", series).fit()
    expected = ridge(*stacked_rows(series, horizons)[1:], 300, order)[horizons]
    assert_allclose(results.smooth(penalty=300, order=order).params, expected)


def test_cross_validation_minimises_the_held_out_error(series, results):
    t, h, y, s = stacked_rows(series, range(9))
    fold = (t - 1) // 40

    def loss(penalty):
        total = 0
        for out in (fold == f for f in range(4)):
            path = ridge(h[~out], y[~out], s[~out], penalty, 2)
            total += np.sum((y[out] - s[out] * path[h[out].astype(int)]) ** 2)
        return total

    chosen = results.smooth(folds=4).smoothing["penalty"].item()
    assert loss(chosen) < min(loss(chosen * 10**0.25), loss(chosen / 10**0.25))


def test_the_penalty_runs_from_no_smoothing_to_a_line(results):
    assert_allclose(results.smooth(penalty=0).bse, results.bse)
    assert_allclose(np.diff(results.smooth(penalty=1e14).params, 2), 0, atol=1e-8)


def bell(h, height, peak, width):
    return height * np.exp(-(((h - peak) / width) ** 2))


def decay(h, theta):
    return theta[0] * theta[1] ** h


@pytest.mark.parametrize(
    ("options", "curve", "start"),
    [
        ({"method": "polynomial", "degree": 2}, lambda h, a, b, c: a + b * h + c * h**2, [1, 0, 0]),
        ({"method": "gaussian"}, bell, [1, 2, 4]),
        ({"method": decay, "start": [1, 0.5]}, lambda h, *theta: decay(h, theta), [1, 0.5]),
    ],
)
def test_minimum_distance_matches_generalised_least_squares(options, curve, start):
    data = lpf.simulate.autoregression(0.7, psi=0.7).sample(400, seed=2)
    results = lpf.lp("y ~ lp(s, h=0:8) + lags(y, 2)", data).fit(cov_type="HC0")
    h, cov = np.arange(9.0), results.cov_params().to_numpy()
    theta, theta_cov = curve_fit(
        curve, h, results.params, start, sigma=cov, absolute_sigma=True, ftol=1e-14, xtol=1e-14
    )
    gradient = np.transpose(
        [(curve(h, *theta + d) - curve(h, *theta - d)) / 2e-6 for d in 1e-6 * np.eye(len(theta))]
    )
    misfit = results.params.to_numpy() - curve(h, *theta)
    smoothed = results.smooth(**options)
    found = smoothed.smoothing.iloc[0]
    assert_allclose(found["parameters"], theta, rtol=1e-4)
    assert_allclose(smoothed.bse**2, np.diag(gradient @ theta_cov @ gradient.T), rtol=1e-3)
    assert_allclose(found["overid_stat"], misfit @ np.linalg.solve(cov, misfit), rtol=1e-6)
    assert found["overid_df"] == 9 - len(theta)


def test_diagonal_weights_change_the_fit_but_not_the_test(results):
    efficient, diagonal = (
        results.smooth("polynomial", weighting=w) for w in ("efficient", "diagonal")
    )
    line = np.polyfit(np.arange(9), results.params, 3, w=1 / results.bse)
    assert_allclose(diagonal.params, np.polyval(line, np.arange(9)))
    assert_allclose(diagonal.smoothing["overid_stat"], efficient.smoothing["overid_stat"])


def test_efficient_weights_warn_when_the_covariance_is_too_noisy(series):
    results = lpf.lp("y ~ lp(s, h=0:12) + lag(y)", series).fit()
    with pytest.warns(ManyRestrictionsWarning, match="9 restrictions"):
        results.smooth("polynomial")


@pytest.mark.parametrize("method", ["spline", "gaussian", "polynomial"])
def test_fixed_entries_stay_and_units_do_not_matter(series, method):
    data = series.assign(small=series["y"] * 1e-6)
    both = lpf.lp("y + small ~ lp(y, h=0:8) + lag(y)", data).fit().smooth(method)
    assert both.params["y"][0] == 1 and both.bse["y"][0] == 0
    assert_allclose(both.params["small"] * 1e6, both.params["y"], rtol=1e-4)
    assert_allclose(both.bse["small"] * 1e6, both.bse["y"], rtol=1e-3, atol=1e-9)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "splines"}, "Did you mean 'spline'"),
        ({"penalty": -1}, "at least 0"),
        ({"penalty": 1, "folds": 3}, "folds= is for"),
        ({"method": "gaussian", "penalty": 3}, "no option 'penalty'"),
        ({"method": "polynomial", "degree": 9}, "10 parameters"),
        ({"order": 9}, "at least 10 horizons"),
        ({"method": decay}, "needs start="),
        ({"method": lambda h, theta: theta[0], "start": [1]}, "one finite number for each"),
    ],
)
def test_bad_options_are_named(results, options, message):
    with pytest.raises(lpf.LPError, match=message):
        results.smooth(**options)


def test_a_huge_penalty_gives_the_weighted_line(series):
    results = lpf.lp("y ~ lp(s, h=0:6) + lag(y)", series, sample="common").fit()
    line = np.polyval(np.polyfit(range(7), results.params, 1), range(7))
    np.testing.assert_allclose(results.smooth(penalty=1e30).params, line, atol=1e-6)


def test_the_uncorrected_path_reports_its_own_curve(series):
    model = lpf.lp("y ~ lp(s, h=0:6) + lag(y)", series)
    corrected, plain = (
        model.fit(bias_correction=correction).smooth("polynomial", degree=1, weighting="diagonal")
        for correction in ("recursive", None)
    )
    found, expected = (r.smoothing["parameters"][0] for r in (corrected.uncorrected(), plain))
    np.testing.assert_allclose(found, expected)


def test_cross_validation_at_its_limit_is_noted():
    data = lpf.simulate.autoregression(1).sample(300, seed=0)
    flat = lpf.lp("y ~ lp(s, h=0:12) + lag(y)", data).fit().smooth()
    np.testing.assert_allclose(np.diff(flat.params, 2), 0, atol=1e-6)
    assert any("largest penalty" in note for note in flat.summary().notes)
    curved = lpf.lp("diff(y) ~ lp(s, h=0:12)", data).fit().smooth()
    assert not any("largest penalty" in note for note in curved.summary().notes)
