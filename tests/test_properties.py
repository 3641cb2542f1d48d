"""What must always hold, over generated formulas, options and data."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from by_hand import assert_same
from hypothesis import given, settings
from hypothesis import strategies as st

import lpformula as lpf
from lpformula import exceptions

SEEDED = settings(max_examples=25, deadline=None, derandomize=True, database=None)
VARIABLES = {"earlier": lambda v: v.shift(2), "soft": lambda v: v / (1 + v.abs())}
# They speak of the small samples here, and must not depend on how the data are laid out either.
SMALL_SAMPLE = (
    exceptions.FewClustersWarning,
    exceptions.CommonShockWarning,
    exceptions.ConcentratedShockWarning,
    exceptions.NegativeVarianceWarning,
)
WITHIN = ["lag({})", "lead({})", "diff({}, 2)", "np.tanh({})", "({}).shift(1)", "earlier({})"]
WITHIN += ["soft({})", "({}).rolling(2).mean()", "I({} * w)", "np.where(w > 1, {}, 0.1 * w)"]
POOLED = ["zscore({})", "({}).rank(pct=True)", "I({} - w.median())"]
FITS = [
    {},
    {"backend": "batched", "cov_type": "HC1"},
    {"cov_type": "HAC", "cov_kwds": {"maxlags": 2}},
    {"cov_type": "cluster", "cov_kwds": {"groups": ["firm", "year"]}},
    {"cov_type": "driscoll-kraay", "backend": "batched"},
]


def nested(forms):
    def wrap(chosen):
        expression = "x"
        for form in chosen:
            expression = form.format(expression)
        return expression

    return st.lists(st.sampled_from(forms), min_size=1, max_size=3).map(wrap)


@dataclass
class Case:
    formula: str
    options: dict
    fit_options: dict
    seed: int

    def data(self):
        rng = np.random.default_rng(self.seed)
        keys = pd.MultiIndex.from_product([range(9), range(2000, 2036)], names=["firm", "year"])
        data = pd.DataFrame(rng.normal(size=(len(keys), 4)), keys, [*"ysxz"]).reset_index()
        data["s"] += 2 * data.z
        data["w"] = rng.uniform(0.5, 1.5, len(data))
        data.loc[rng.random(len(data)) < 0.02, "x"] = np.nan
        return data[data.year >= 2000 + rng.integers(rng.choice([1, 5, 22]), size=9)[data.firm]]

    def model(self, data, **changes):
        options = {"entity": "firm", "time": "year", "eval_env": VARIABLES} | self.options
        return lpf.lp(self.formula, data, **options | changes)

    def fit(self, model):
        with warnings.catch_warnings(action="error", category=lpf.LPWarning):
            for category in SMALL_SAMPLE:
                warnings.simplefilter("ignore", category)
            return model.fit(**self.fit_options)


@st.composite
def cases(draw, forms=WITHIN + POOLED):
    def one_of(*choices):
        return draw(st.sampled_from(choices))

    outcome = one_of("y", "ldiff(y)", "cum(y)", "I(ldiff(y) / w)", "soft(lead(y, h))")
    parts = one_of("", "| iv(z)") + one_of("", "| fe(firm)", "| fe(firm, year)")
    parts += one_of("", "| state(lag(w) > 1)")
    formula = f"{outcome} ~ lp(s, h=0:2) + lag(y) + {draw(nested(forms))} {parts}"
    options = {
        "sample": one_of("horizon", "common"),
        "weights": one_of(None, "w"),
        "subset": one_of(None, "year > 2003", "lead(w, h) < 1.45"),
    }
    return Case(formula, options, one_of(*FITS), draw(st.integers(0, 10**6)))


@SEEDED
@given(cases())
def test_the_order_of_rows_and_the_labels_of_entities_change_nothing(case):
    data = case.data()
    names = np.random.default_rng(case.seed).permutation([f"firm {c}" for c in "ABCDEFGHI"])
    other = data.assign(firm=names[data.firm]).sample(frac=1, random_state=case.seed)
    assert_same(case.fit(case.model(other)), case.fit(case.model(data)), rtol=1e-7)


@SEEDED
@given(cases())
def test_a_deleted_row_is_a_blank_one(case):
    data = case.data()
    is_inner = data.firm.eq(data.firm.shift()) & data.firm.eq(data.firm.shift(-1))
    gone = is_inner & (np.random.default_rng(case.seed).random(len(data)) < 0.03)
    blank = data.copy()
    blank.loc[gone, [*"ysxzw"]] = np.nan
    assert_same(case.fit(case.model(data[~gone])), case.fit(case.model(blank)), rtol=1e-7)


@SEEDED
@given(nested(WITHIN), st.integers(0, 8), cases())
def test_one_entity_never_reaches_the_columns_of_another(expression, firm, case):
    case.formula, data = f"ldiff(y) ~ lp(s, h=0:2) + {expression}", case.data()
    together, alone = (case.model(rows).design(2) for rows in (data, data[data.firm == firm]))
    for name in ("endog", "exog"):
        np.testing.assert_allclose(getattr(together, name).loc[firm], getattr(alone, name))


@SEEDED
@given(cases())
def test_a_subset_zero_weights_and_missing_shocks_agree(case):
    data = case.data()
    kept = np.random.default_rng(case.seed).random(len(data)) < 0.85
    data["kept"], weights = kept, data.w.to_numpy()
    first, *others = (
        case.fit(model)
        for model in (
            case.model(data, subset="kept", weights=weights),
            case.model(data, subset=kept, weights=weights),
            case.model(data, subset=None, weights=weights * kept),
            case.model(data.assign(s=data.s.where(kept)), subset=None, weights=weights),
        )
    )
    for other in others:
        assert_same(other, first, rtol=1e-7)


@SEEDED
@given(cases())
def test_changing_the_data_after_lp_changes_nothing(case):
    clean = case.data()
    values, weights = clean.to_numpy(float, copy=True), clean.w.to_numpy(copy=True)
    data = pd.DataFrame(values, columns=clean.columns, copy=False)
    model = case.model(data, weights=weights)
    values[:], weights[:] = values[::-1].copy(), 1.0
    data["y"] = 0.0
    assert_same(case.fit(model), case.fit(case.model(clean, weights="w")), rtol=1e-7)


@pytest.mark.parametrize(
    "argument", ["time", "entity", "freq", "subset", "weights", "sample", "eval_env"]
)
def test_no_foreign_exception_escapes_from_a_model(series, argument):
    for value in (
        [[1], [2, 3]],
        {"a": 1}.items(),
        object(),
        np.ones((2, 2, 2)),
        b"x",
        1j,
        len,
        2.5,
    ):
        with pytest.raises(lpf.LPError):
            lpf.lp("y ~ lp(s, h=2)", series, **{argument: value})


@pytest.mark.parametrize(
    "argument",
    ["method", "cov_type", "cov_kwds", "use_t", "bias_correction", "backend", "progress"],
)
def test_no_foreign_exception_escapes_from_a_fit(series, argument):
    model = lpf.lp("y ~ lp(s, h=2)", series)
    for value in ([[1], [2, 3]], {1: 1}, object(), np.ones(2), b"x", 1j, len, np.nan):
        with pytest.raises(lpf.LPError):
            model.fit(**{argument: value})
