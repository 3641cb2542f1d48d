"""Dates, subsets and signs, as they are printed. No call here may warn."""

import shutil
import subprocess
import unicodedata

import matplotlib as mpl
import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

import lpformula as lpf
from lpformula.report.text import latex_text

mpl.use("Agg")
pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")
BLOCKS = [(0xA0, 0xAA), (0xAC, 0xBA), (0x386, 0x3D6), (0x2010, 0x2015), (0x2070, 0x20C0)]
BLOCKS += [(0x2190, 0x22FF), (0x27F5, 0x27FF), (0x2A7D, 0x2A8A), (0x1D6A8, 0x1D6E1)]
SIGNS = [
    sign
    for first, last in BLOCKS
    for sign in map(chr, range(first, last + 1))
    if unicodedata.name(sign, "") and sign not in "¡¦©®Ϗₔ"
]


def described(result):
    return dict(result.summary().tables[0].body)


@pytest.mark.parametrize(
    "outcome, text, weights",
    [
        ("cum(ldiff(y))", "y(t) - y(t-1) + ... + (y(t+h) - y(t-1))", {-1: -3, 0: 1, 1: 1, 2: 1}),
        ("cum(cum(y))", "y(t) + ... + (y(t) + ... + y(t+h))", {0: 3, 1: 2, 2: 1}),
        ("cum(lead(y, h))", "y(t) + ... + y(t+h)", {0: 1, 1: 1, 2: 1}),
        ("cum(lag(y, h + 1))", "y(t-1) + ... + y(t-(h+1))", {-1: 1, -2: 1, -3: 1}),
        ("lag(cum(y))", "y(t-1) + ... + y(t+h-1)", {-1: 1, 0: 1, 1: 1}),
        ("cum(lag(y))", "y(t-1) + ... + y(t+h-1)", {-1: 1, 0: 1, 1: 1}),
    ],
)
def test_nested_operators_print_the_dates_that_they_use(series, outcome, text, weights):
    model = lpf.lp(f"{outcome} ~ lp(s, h=2)", series)
    assert described(model.fit())["Equation"].startswith(f"{text} = ")
    by_hand = sum(weight * series["y"].shift(-k) for k, weight in weights.items())
    endog = model.design(2).endog
    assert_allclose(endog, by_hand[endog.index])


def test_both_summaries_print_the_subset(series):
    model = lpf.lp("y ~ lp(s, h=0)", series, subset="x > -1")
    assert described(model.fit())["Subset"] == "x > -1"
    assert described(model.fit_bayes(seed=0))["Subset"] == "x > -1"
    assert "Subset" not in described(lpf.lp("y ~ lp(s, h=0)", series).fit())


@pytest.mark.parametrize(
    "text, source",
    [
        ("u ≥ 6", r"u \ensuremath{\geq} 6"),
        ("CO₂ m²", r"CO\textsubscript{2} m\textsuperscript{2}"),
        ("Αµ€", r"A\ensuremath{\mu}\texteuro{}"),
        ("≠", r"\ensuremath{\not=}"),
        ("β\u0302", r"\ensuremath{\hat{\mbox{\ensuremath{\beta}}}}"),
        ("Jorda\u0300, Йошкар-Ола, 東京、한국", "Jordà, Йошкар-Ола, 東京、한국"),
    ],
)
def test_signs_become_commands_and_other_scripts_stay(text, source):
    assert latex_text(text) == source


def test_whole_classes_of_signs_become_ascii():
    assert [sign for sign in SIGNS if not latex_text(sign).isascii()] == []


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed.")
def test_pdflatex_compiles_every_sign(series, tmp_path):
    result = lpf.lp("y ~ lp(s, h=0:1)", series).fit()
    table = lpf.comparison_table({"Δx̄ ≤ 5 €": result}, title=" ".join(SIGNS)).as_latex()
    preamble = r"\documentclass{article}\usepackage{array,booktabs}\begin{document}"
    (tmp_path / "table.tex").write_text(preamble + table + r"\end{document}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "table"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True)
    assert run.returncode == 0, run.stdout[-600:]


def test_a_table_shows_its_numbers_at_the_prompt(series):
    table = lpf.comparison_table([lpf.lp("y ~ lp(s, h=0)", series).fit()])
    assert repr(table) == str(table) == table.as_text()


def test_names_follow_matplotlibs_settings(series):
    result = lpf.lp("Q('$y$') ~ lp(s, h=0:1)", series.rename(columns={"y": "$y$"})).fit()
    study = lpf.simulate.monte_carlo(
        lpf.simulate.autoregression(), "y ~ lp(s, h=0)", reps=2, seed=0
    )
    _, earlier = plt.subplots()
    with mpl.rc_context({"text.parse_math": False}):
        for ax in (None, earlier):
            title = result.plot(ax=ax).axes[0].title
            assert (title.get_text(), title.get_parse_math()) == ("Response of $y$ to s", False)
    with mpl.rc_context({"text.usetex": True}):
        assert study.plot().legends[0].get_texts()[2].get_text() == r"90\% of estimates"
    plt.close("all")
