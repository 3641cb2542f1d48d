"""Text that is not the label it seems: amounts, and one name in two spellings."""

import numpy as np
import pytest
from calendars import FORMULA, KEYS, assert_calendar, noise, paths, stacked

import lpformula as lpf
from lpformula.exceptions import AmbiguousDataWarning

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")


@pytest.mark.parametrize(
    "cells",
    [
        ["+10bps", "-15bps", "unch"],
        ["800k", "2M", "950k"],
        ["120M", "450M", "900M"],
        ["12 EUR million", "30 EUR million", "44 EUR million"],
        ["GBP12", "GBP30", "GBP44"],
        ["2 per cent", "3 per cent"],
        ["98r", "104p", "110 [b]"],
        ["3 3/8", "4 1/2", "1/4"],
        ["Nil", "Nil", "Nil", "7.5"],
        [f"{count} barrels" for count in range(20)],
    ],
)
def test_amounts_warn_unless_categories_are_asked_for(cells):
    data = noise(v=np.resize(cells, 96))
    with pytest.warns(AmbiguousDataWarning, match="'v'.*amounts"):
        doubted = paths(data, FORMULA + " + v")
    np.testing.assert_allclose(paths(data, FORMULA + " + C(v)"), doubted)


@pytest.mark.parametrize(
    "cells",
    [
        ["Q1", "Q2", "Q3"],
        [f"region {number}" for number in range(20)],
        ["AA+", "AA", "AA-", "Aa"],
        ["3M", "6M", "12M", "10Y"],
        ["1st", "2nd", "3rd"],
        ["18-24", "25-64", "65+"],
        ["3 months", "6 months"],
        ["1A", "1B", "2A"],
        ["a", "A", "b"],
        ["sector 1.1", "sector 11"],
    ],
)
def test_ordinary_labels_are_silent(cells):
    data = noise(v=np.resize(cells, 96), code=np.arange(96) % len(cells))
    np.testing.assert_allclose(paths(data, FORMULA + " + v"), paths(data, FORMULA + " + C(code)"))


@pytest.mark.parametrize(
    "names", [("Togo", "togo"), ("Curaçao", "Curacao"), ("U.K.", "UK"), ("007", "7"), ("7.0", "7")]
)
def test_entities_in_two_spellings_warn_unless_they_share_a_date(names):
    with pytest.warns(AmbiguousDataWarning, match="spelling"):
        lpf.lp(FORMULA, stacked({names[0]: range(20), names[1]: range(20, 40)}), **KEYS)
    both = stacked({names[0]: range(20), names[1]: range(10, 40)})
    assert_calendar(both, both["when"], **KEYS)


@pytest.mark.parametrize("variant", ["north ", "North", "north\u00a0", "north."])
@pytest.mark.parametrize("use", ["+ v", "+ C(v)", "| fe(v)", "| state(v)"])
def test_groups_in_two_spellings_warn(use, variant):
    data = noise(v=np.resize(["north", "south", variant], 96), t=range(96))
    with pytest.warns(AmbiguousDataWarning, match="spelling") as caught:
        lpf.lp(f"{FORMULA} {use}", data, time="t")
    assert len(caught) == 1


def test_misshapen_panels_name_the_cause():
    data = stacked({"NA": range(9), "ZA": range(9)})
    long = data.loc[data.index.repeat(2)].assign(series=["gdp", "cpi"] * 18)
    with pytest.raises(lpf.DataError, match="'series'.*pivot"):
        lpf.lp(FORMULA, long, **KEYS)
    with pytest.raises(lpf.DataError, match="keep_default_na"):
        lpf.lp(FORMULA, data.assign(firm=data["firm"].mask(data["firm"] == "NA")), **KEYS)
