import csv
import io
import pickle
import re
from contextlib import nullcontext
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from statsmodels.iolib.summary import Summary

import lpformula as lpf

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")


def facts(results):
    return dict(results.summary().tables[0].data)


def notes(results):
    return " ".join(results.summary().notes)


def csv_rows(table):
    return list(csv.reader(io.StringIO(table.as_csv())))


def panel(entities=40, periods=12):
    rng = np.random.default_rng(3)
    index = pd.MultiIndex.from_product([range(entities), range(periods)], names=["firm", "year"])
    data = pd.DataFrame(rng.normal(size=(len(index), 3)), index, ["y", "s", "e"])
    return data.assign(macro=np.tile(rng.normal(size=periods), entities))


def test_tables_hold_the_results_of_each_path(series):
    results = lpf.lp("y + x ~ lp(s, h=0:3) + lags(y, 2) | iv(z, z2)", series).fit()
    summary = results.summary(alpha=0.1)
    assert isinstance(summary, Summary)
    for table, outcome in zip(summary.tables[1:], ["y", "x"], strict=True):
        path = results.select(outcome=outcome)
        title, header, *rows, footer = csv_rows(table)
        assert title == [f"Response of {outcome} to s"]
        assert header[5:] == ["[0.05", "0.95]", "rows", "eff. F", "P(J)"]
        stage = path.first_stage[["effective_f", "overid_pvalue"]]
        parts = [path.params, path.bse, path.tvalues, path.pvalues, path.conf_int(0.1), path.nobs]
        expected = pd.concat([*parts, stage], axis=1).reset_index()
        np.testing.assert_allclose(np.array(rows, dtype=float), expected)
        shown = float(re.search(r"p [=<] ([\d.]+)", footer[0])[1])
        assert shown == pytest.approx(path.significance_test().pvalue, abs=1e-3)


@pytest.mark.parametrize("scale", [1e-12, 1e-4, 1, 1e5, 1e12])
def test_printed_numbers_keep_their_digits_in_any_units(series, scale):
    results = lpf.lp("y ~ lp(s, h=0:3) + lag(y)", series.assign(y=series["y"] * scale)).fit()
    printed = np.array([row[1:3] for row in results.summary().tables[1].data[1:]], dtype=float)
    np.testing.assert_allclose(printed, np.column_stack([results.params, results.bse]), rtol=0.01)
    assert max(map(len, str(results.summary()).splitlines())) <= 78


@pytest.mark.parametrize(
    ("formula", "row", "text"),
    [
        ("y ~ lp(s, h=2)", "Equation", "y(t+h) = b(h) s(t) + controls + error"),
        ("y ~ lp(lag(s), x, h=2) - 1", "Equation", "y(t+h) = b1(h) s(t-1) + b2(h) x(t) + error"),
        ("ldiff(y) ~ lp(s, h=2) - 1", "Equation", "y(t+h) - y(t-1) = b(h) s(t) + error"),
        ("diff(y, 2) ~ lp(s, h=2) - 1", "Equation", "y(t+h) - y(t+h-2) = b(h) s(t) + error"),
        (
            "cum(y) ~ lp(cum(s), h=2) - 1 | iv(z)",
            "Equation",
            "y(t) + ... + y(t+h) = b(h) [s(t) + ... + s(t+h)] + error",
        ),
        (
            "I(ldiff(y) / lag(w)) ~ lp(s, h=2) - 1",
            "Equation",
            "(y(t+h) - y(t-1)) / w(t-1) = b(h) s(t) + error",
        ),
        (
            "y ~ lp(s, h=2) + lags(x, 0:3) + lag(x, 5) + lead(z, h) + lag(np.log(w)):C(g) - 1",
            "Controls",
            "x(t)..x(t-3), x(t-5), z(t+h), np.log(w(t-1)) * C(g(t))",
        ),
        ("y ~ lp(s, h=2) | iv(lags(z, 0:1))", "Instruments", "z(t), z(t-1)"),
        ("y ~ lp(s, h=2) + common(trend()) | state(lag(x) > 0)", "All states", "t"),
        ("y ~ lp(s, h=2, size=0.25)", "Shock size", "0.25 in s"),
        (
            "y ~ lp(s, h=2) + lags(y, 2)",
            "Sample",
            "at h = 0: t = 1980Q3 to 2019Q4, quarterly, 4 regressors",
        ),
    ],
)
def test_says_what_was_estimated(series, formula, row, text):
    assert facts(lpf.lp(formula, series).fit())[row] == text


def test_panel_summary_gives_the_reason_for_its_covariance():
    found = facts(lpf.lp("y ~ lp(s, h=1) | fe(firm)", panel()).fit(backend="batched"))
    assert "N = 40 entities exceeds T = 12" in found["Covariance"]
    assert found["Reference"] == "t with 39 degrees of freedom"
    assert found["Estimator"] == "OLS, batched backend"
    assert "Controls" not in found


def test_counts_the_rows_of_each_state(series):
    high = (series["x"].iloc[:-1] > 1).sum()
    found = facts(lpf.lp("y ~ lp(s, h=2) | state(lag(x) > 1)", series).fit())
    assert found["State rows"] == f"not (lag(x) > 1): {159 - high}; lag(x) > 1: {high}"


def test_fixed_responses_are_marked_and_not_tested(series):
    table = lpf.lp("ldiff(y) ~ lp(s, h=-3:2)", series).fit().summary().tables[1]
    assert [row[0] for row in table.data if "fixed" in row] == ["-1"]
    assert "No response at h = 0..2" in table.footer
    assert "No pre-trend at h = -3, -2" in table.footer
    assert not lpf.lp("y ~ lp(y, h=0)", series).fit().summary().tables[1].footer


def warning_beside(phrase):
    """The notes that come with a warning."""
    category = {
        "nonrobust": lpf.exceptions.ConcentratedShockWarning,
        "1 of 160 dates holds": lpf.exceptions.ConcentratedShockWarning,
        "redundant": lpf.exceptions.RedundantColumnWarning,
        "Few clusters": lpf.exceptions.FewClustersWarning,
        "common to all": lpf.exceptions.CommonShockWarning,
    }.get(phrase)
    return pytest.warns(category) if category else nullcontext()


def test_sound_models_have_no_notes(series):
    assert not notes(lpf.lp("y ~ lp(s, h=0:4) + lags(y, 2) | state(lag(x) > 0)", series).fit())
    assert not notes(lpf.lp("y ~ lp(s, h=0:2) | fe(year)", panel()).fit())


@pytest.mark.parametrize(
    ("phrase", "risky", "safe"),
    [
        ("persistent", "walk ~ lp(s, h=2)", "diff(walk) ~ lp(s, h=2)"),
        ("persistent", "ldiff(walk) ~ lp(s, h=2)", "cum(x) ~ lp(s, h=2)"),
        ("Short sample", "y ~ lp(s, h=0:12) + lag(y)", "y ~ lp(s, h=0:2) + lag(y)"),
        ('"HC3"), then', "y ~ lp(s, h=2) | iv(x)", "cum(y) ~ lp(cum(s), h=2) | iv(x)"),
        ("nonrobust", "y ~ lp(I(spike > 20), h=2)", "y ~ lp(spike, h=2)"),
        ("Many regressors", "y ~ lp(s, h=2) + lags(y, x, 15)", "y ~ lp(s, h=2) + lags(y, x, 4)"),
        ("anderson-rubin", "y ~ lp(s, h=2) | iv(x)", "y ~ lp(s, h=2) | iv(z)"),
        ("not lagged", "y ~ lp(s, h=2) | state(x > 0)", "y ~ lp(s, h=2) | state(lag(x > 0))"),
        ("two-sided", "y ~ lp(s, h=2) + lag(hp(x, 1600))", "y ~ lp(s, h=2) + lag(x)"),
        ("response(size=", "y ~ lp(s, h=2) + s:x", "y ~ lp(s, h=2) + lag(s):x"),
        ("1 of 160 dates holds", "y ~ lp(spike, h=2)", "y ~ lp(s, h=2)"),
        (
            "skips 1 of its dates, the first after 1989Q4",
            "y ~ lp(s, h=2) + hole",
            "y ~ lp(s, h=2) + lag(x)",
        ),
        ("redundant", "y ~ lp(s, h=2) + x + I(2 * x)", "y ~ lp(s, h=2) + x"),
    ],
)
def test_time_series_notes_appear_only_when_they_apply(series, phrase, risky, safe):
    marked = np.arange(len(series)) == 40
    data = series.assign(
        walk=(series["x"] + 0.2).cumsum(),
        spike=series["s"] + 50 * marked,
        hole=series["x"].mask(marked),
    )
    with warning_beside(phrase):
        assert phrase in notes(lpf.lp(risky, data).fit())
    with warning_beside(phrase) if "spike" in safe else nullcontext():
        assert phrase not in notes(lpf.lp(safe, data).fit())


@pytest.mark.parametrize(
    ("phrase", "formula", "risky", "safe"),
    [
        (
            "Nickell",
            "y ~ lp(s, h=1) + lag(y) | fe(firm)",
            {"bias_correction": "jackknife"},
            {"method": "leave-out"},
        ),
        ("Few clusters", "y ~ lp(s, h=1)", {"cov_kwds": {"groups": "year"}}, {}),
        ("Few periods", "y ~ lp(s, h=1)", {"cov_type": "driscoll-kraay"}, {}),
        (
            "common to all",
            "y ~ lp(I(macro * e), h=1) | fe(year)",
            {},
            {"cov_type": "driscoll-kraay"},
        ),
        (
            "common to all",
            "y ~ lp(s, h=1) | iv(macro)",
            {},
            {"cov_kwds": {"groups": ["firm", "year"]}},
        ),
    ],
)
def test_panel_notes_appear_only_when_they_apply(phrase, formula, risky, safe):
    model = lpf.lp(formula, panel())
    with warning_beside(phrase):
        assert phrase in notes(model.fit(**{"cov_type": "cluster", **risky}))
    with warning_beside("Few clusters" if "cov_kwds" in safe else ""):  # by year
        assert phrase not in notes(model.fit(**{"cov_type": "cluster", **safe}))


def test_exposure_shock_warns_under_entity_clusters():
    with pytest.warns(lpf.exceptions.CommonShockWarning):
        lpf.lp("y ~ lp(I(macro * e), h=1) | fe(year)", panel()).fit(cov_type="cluster")


def test_states_that_the_shock_cannot_move_need_no_lag():
    data = panel().assign(north=np.repeat(np.arange(40) < 20, 12))
    for state in ("north", "year > 5"):
        assert "not lagged" not in notes(lpf.lp(f"y ~ lp(s, h=1) | state({state})", data).fit())


def test_derived_results_say_what_they_are(series):
    results = lpf.lp("y ~ lp(s, h=5) + I(s**2) | state(lag(x) > 0)", series).fit()
    derived = results.response(size=2).state_difference().cumulative().smooth()
    assert facts(derived)["Shock size"] == "2 in s"
    assert facts(derived)["Then"].startswith(
        "response to 2; state difference; cumulative; smoothed"
    )
    assert derived.summary().tables[1].title.startswith("Difference in the cumulative response")
    assert derived.summary().tables[1].footer.startswith("No difference")
    assert "response(size=" not in notes(derived)
    assert "smoothing" in notes(derived)
    assert f"penalty {derived.smoothing['penalty'][0]:.3g}" in derived.summary().tables[1].footer


def test_only_absent_dates_suggest_another_calendar(series):
    blank = series.copy()
    blank.loc[blank.index[30], ["y", "s"]] = np.nan
    first, second = (lpf.lp("y ~ lp(s, h=2) + lag(y)", d).fit() for d in (blank, blank.dropna()))
    assert notes(second).startswith(notes(first))
    assert ["observed" in notes(results) for results in (first, second)] == [False, True]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize(
    ("name", "latex"),
    [
        ("a_b%", r"a\_b\%"),
        ("<x>", r"\textless{}x\textgreater{}"),
        ("=x", "=x"),
        ("$x$", r"\$x\$"),
        ("x^2", r"x\textasciicircum{}2"),
        ("@a,b&c", r"@a,b\&c"),
    ],
)
def test_names_stay_text_in_every_format(series, name, latex):
    data = series.assign(**{name: (series["x"] + 0.2).cumsum()})
    summary = lpf.lp(f'Q("{name}") ~ lp(s, h=2)', data).fit().summary()
    summary.add_extra_txt([name])
    page = Page(summary._repr_html_())
    assert "x" not in page.tags
    assert "$x$" not in summary.as_html()
    for text, shown in ((summary.as_text(), name), (page.text, name), (summary.as_latex(), latex)):
        # In the formula, the equation, the title, a note, and in the added text.
        assert text.count(shown) == 5
    cells = [cell for row in csv_rows(summary) for cell in row]
    assert sum(name in cell for cell in cells) == 5
    assert not any(cell.startswith(("=", "@")) for cell in cells)


def test_summary_survives_pickling(series):
    summary = lpf.lp("y ~ lp(s, h=2)", series).fit().summary()
    assert pickle.loads(pickle.dumps(summary)).as_csv() == summary.as_csv()


def test_level_in_place_of_alpha_is_refused(series):
    with pytest.raises(lpf.LPError, match="alpha"):
        lpf.lp("y ~ lp(s, h=2)", series).fit().summary(0.95)
