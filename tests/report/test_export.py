import io
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import lpformula as lpf

NAMES = ["a_b%", "<x>", "=x", "$x$", "x^2", "[1] \\end{tabular} & #~|", "Δπ"]


@pytest.fixture
def fits(series):
    formulas = {"OLS": "y + x ~ lp(s, h=0:2)", "IV": "y ~ lp(s, h=0:4:2) | iv(z)"}
    return {name: lpf.lp(formula, series).fit() for name, formula in formulas.items()}


def test_rows_are_matched_by_horizon(fits):
    models, outcomes, *rows = lpf.comparison_table(fits, digits=3).data
    assert (models, outcomes) == (["", "OLS", "OLS", "IV"], ["Horizon", "y", "x", "y"])
    assert [row[0] for row in rows[:-3:2]] == ["0", "1", "2", "4"]
    ols, iv = fits.values()
    assert rows[4][1:] == [f"{b:.3f}" for b in (*ols.params[:, 2], iv.params[2])]
    assert rows[7] == ["", "", "", f"({iv.bse[4]:.3f})"]
    assert rows[-3:] == [
        ["Most rows", "160", "160", "160"],
        ["Fewest rows", "158", "158", "156"],
        ["Lowest effective F", "", "", f"{iv.first_stage.effective_f.min():.1f}"],
    ]


def test_a_sum_or_another_dose_is_named(fits):
    plain = fits["OLS"].select(outcome="y")
    table = lpf.comparison_table([plain, plain.cumulative(), plain.response(size=0.25)])
    assert table.data[1][1:] == ["Response", "Cumulative response", "Response"]
    assert table.data[2][1:] == ["size 1", "size 1", "size 0.25"]
    assert list(pd.read_csv(io.StringIO(table.as_csv()))["size"]) == [1] * 6 + [0.25] * 3
    alone = lpf.comparison_table([plain.response(size=2).cumulative()])
    assert "Cumulative response. Shock of size 2." in alone.footer


@pytest.mark.parametrize("method", ["bootstrap", "anderson-rubin"])
def test_robust_intervals_below_the_estimates(fits, method):
    table = lpf.comparison_table([fits["IV"]], below=method, alpha=0.1, digits=3)
    band = fits["IV"].conf_bands(0.1, method)
    assert table.data[4][1] == f"[{band.lower[2]:z.3f}, {band.upper[2]:z.3f}]"
    np.testing.assert_allclose(pd.read_csv(io.StringIO(table.as_csv()))["upper"], band.upper)


def test_a_set_in_two_pieces_is_printed_whole():
    data = lpf.simulate.noisy_instrument(noise=8).sample(250, seed=5)
    results = lpf.lp("y ~ lp(s, h=0) + lags(y, s, 1) | iv(z)", data).fit()
    (_, first), (second, _) = results.conf_bands(method="anderson-rubin")["intervals"][0]
    cell = lpf.comparison_table([results], below="anderson-rubin", digits=2).data[2][1]
    assert cell == f"[-inf, {first:.2f}] or [{second:.2f}, inf]"


def test_intervals_stars_and_labels(fits):
    results = fits["OLS"]
    table = lpf.comparison_table(
        [results], below="interval", alpha=0.1, stars=True, digits=2, labels={"s": "policy"}
    )
    rows = table.data[2:-2]
    stars = [row[column].count("*") for column in (1, 2) for row in rows[::2]]
    assert stars == list(np.digitize(-results.pvalues, [-0.1, -0.05, -0.01]))
    assert {0, 3} <= set(stars)
    assert rows[1][1] == "[{:.2f}, {:.2f}]".format(*results.conf_int(0.1).loc["y", 0])
    assert table.footer.startswith("Shock: policy. 90% intervals")


def test_csv_reads_back_at_full_precision(fits):
    found = pd.read_csv(io.StringIO(lpf.comparison_table(fits, digits=1).as_csv()))
    expected = pd.concat([results.to_frame() for results in fits.values()]).select_dtypes("number")
    np.testing.assert_allclose(found[expected.columns], expected, rtol=1e-12)
    assert list(found["model"]) == ["OLS"] * 6 + ["IV"] * 3


def test_names_stay_text(fits):
    table = lpf.comparison_table(dict.fromkeys(NAMES, fits["IV"]))
    assert "&lt;x&gt;" in table.as_html()
    assert "<x>" not in table.as_html()
    assert r"a\_b\% & \textless{}x\textgreater{} & =x & \$x\$" in table.as_latex_tabular()
    models = pd.read_csv(io.StringIO(table.as_csv()))["model"].unique()
    assert list(models) == ["'=x" if name == "=x" else name for name in NAMES]


@pytest.mark.skipif(shutil.which("pdflatex") is None, reason="needs pdflatex")
def test_latex_compiles(fits, series, tmp_path):
    table = lpf.comparison_table(dict.fromkeys(NAMES, fits["OLS"]), stars=True, title="50% & more")
    data = series.rename(columns={"x": "a_b%"})
    summary = lpf.lp('y ~ lp(s, h=2) | state(Q("a_b%") > 0)', data).fit().summary()
    (tmp_path / "tables.tex").write_text(
        "\\documentclass{article}\\usepackage{array,booktabs}\\begin{document}\n"
        f"{table.as_latex_tabular()}\n{summary.as_latex()}\n\\end{{document}}",
        encoding="utf-8",
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "tables.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout


def test_posterior_stands_beside_least_squares(series):
    model = lpf.lp("y ~ lp(s, h=1)", series)
    posterior = model.fit_bayes(draws=500, seed=0)
    table = lpf.comparison_table([model.fit(), posterior], stars=True, digits=3)
    assert table.data[1][2] == f"{posterior.params[0]:.3f}"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"horizons": [3]}, "horizons must"),
        ({"horizons": 2}, "horizons must"),
        ({"below": "se"}, "std_err"),
        ({"digits": -1}, "digits"),
        ({"labels": ["y"]}, "labels must"),
    ],
)
def test_bad_options_are_refused(fits, options, message):
    with pytest.raises(lpf.LPError, match=message):
        lpf.comparison_table(fits, **options)


def test_needs_fitted_results(series):
    with pytest.raises(lpf.LPError, match="empty"):
        lpf.comparison_table([])
    with pytest.raises(lpf.LPError, match=r"Call its fit\(\)"):
        lpf.comparison_table([lpf.lp("y ~ lp(s, h=1)", series)])
