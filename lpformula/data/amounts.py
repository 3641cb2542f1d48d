"""Amounts held as text, which would quietly become one dummy for each value."""

import re

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.exceptions import AmbiguousDataWarning, DataError, warn

_NUMBER_LIKE = re.compile(
    r"\W*\d[\d.,'\u2019\s]*(?:[eE][-+]?\d+)?(?:\W*| [a-zA-Z]{1,3})"  # (1,234), 3%, 25 bp
    r"|\D{0,5}\d*[.,]\d+\D{0,12}"  # R$ 1.5, 2.5 billion
)
_MISSING_MARK = re.compile(r"\W*|#?n[./]?[ad]\.?|nan|null|none|missing|#value!|#div/0!", re.I)
_DOTTED_DATE = re.compile(r"\d\d?\.\d\d?\.\d{4}|\d{4}\.\d\d?\.\d\d?")
_NUMBER = r"[-+\u2212\u2013(<>~]?\s?[$€£¥]?\d[\d,.']*"
_CURRENCY = (
    r"usd|eur|gbp|jpy|chf|cad|aud|nzd|cny|rmb|inr|rs\.?|brl|mxn|sek|nok|dkk|krw|zar|\w{1,2}\$"
)
_UNIT = (
    r"bps?|basis points?|pp|ppts?|pts?|pct|per ?cent|(?:percentage )?points?|%(?: ?[a-z./ ]+)?|k"
    r"|mn|mm|mio|mln|mil|bn|bln|tn|trn|(?:thousand|million|billion|trillion|dollar|euro|cent)s?"
    r"|kg|km|tons?|tonnes?|[kmg]wh?|bbl|x"
)
_AMOUNT = re.compile(
    rf"(?:(?:{_CURRENCY}) ?)?{_NUMBER}\)?(?: ?(?:{_UNIT}|{_CURRENCY})\.?){{0,2}}"
    rf"|(?:(?:{_CURRENCY}) ?{_NUMBER}|[-+$€£¥]+\d+|\d{{3,}}) ?[mbt]"  # 3M alone is a maturity
    rf"|{_NUMBER} ?(?:[(\[][a-z.]{{1,5}}[)\]]|[*†]+)|{_NUMBER}\d ?(?-i:[pre])"  # with a flag
    r"|-?(?:\d+[ -])?\d\d?/(?:2|4|8|16|32|64)|-?\d* ?[¼½¾⅛⅜⅝⅞]",
    re.I,
)
_SCALED = re.compile(r"\d+ ?[MBT]")
_WITH_SUFFIX = re.compile(rf"{_NUMBER} ?(\D+)")
_DURATION = re.compile(r"[dwmqy]|(?:day|week|month|quarter|year|yr|mo)s?|th|st|nd|rd", re.I)
_NOTHING = re.compile(r"nil|zero|unch(?:anged|\.)?|no change|flat|trace|x+|n/?c", re.I)
_SAMPLE = 500
_MANY = 12


def marks_missing(cell: str) -> bool:
    return _MISSING_MARK.fullmatch(cell.strip()) is not None


def refuse_numbers(labels: pd.Series, name: object) -> None:
    counts = labels.value_counts(sort=False)
    counts = counts[counts > 0]
    cells = [str(cell) for cell in counts.index]
    numeric = np.array([_NUMBER_LIKE.fullmatch(cell) is not None for cell in cells], dtype=bool)
    if not numeric.any():
        return
    marks = np.array([marks_missing(cell) for cell in cells], dtype=bool)
    if counts[numeric].sum() * 2 <= counts[~marks].sum():
        return
    if all(_DOTTED_DATE.fullmatch(cell) for cell in np.array(cells)[~marks]):
        return
    unreadable = pd.to_numeric(pd.Series(cells), errors="coerce").isna().to_numpy()
    cell = cells[int(unreadable.argmax())]
    if "," in cell:
        fix = 'Read the file with decimal="," or thousands=",", whichever the comma means'
    elif unreadable.any() and not numeric[unreadable.argmax()]:
        fix = f"If that marks a missing value, read the file with na_values=[{cell!r}]"
    else:
        fix = "Strip any signs and units and convert it with pd.to_numeric()"
    raise DataError(
        f"Column {name!r} holds numbers as text, such as the cell {cell!r}. {fix}. If the values "
        "are labels, wrap the column in C()."
    )


def warn_if_amounts(labels: pd.Index, name: object) -> None:
    """Numbers with units or flags could be meant as labels, so they are not refused."""
    cells = [str(cell).strip() for cell in labels[:: len(labels) // _SAMPLE + 1]]
    filled = [cell for cell in cells if not marks_missing(cell) and not _NOTHING.fullmatch(cell)]
    found = [cell for cell in filled if _AMOUNT.fullmatch(cell) and not _DOTTED_DATE.match(cell)]
    if found:
        found += [cell for cell in filled if _SCALED.fullmatch(cell) and cell not in found]
    else:
        found = _with_one_suffix(filled)
    if len(found) >= 0.75 * max(len(filled), 1) and len(cells) > 1:
        warn(
            f"Column {name!r} holds text that looks like amounts, such as "
            f"{options.listing(found[:3])}, and each value is read as a category. Strip the units "
            "and convert it with pd.to_numeric(), or wrap it in C() if they are labels.",
            AmbiguousDataWarning,
        )


def _with_one_suffix(cells: list[str]) -> list[str]:
    """Many numbers before the same word are amounts, in whatever unit."""
    matches = [match for match in map(_WITH_SUFFIX.fullmatch, cells) if match]
    suffixes = {match[1] for match in matches}
    is_many = len(suffixes) == 1 and len(matches) > _MANY
    return [m[0] for m in matches] if is_many and not _DURATION.fullmatch(suffixes.pop()) else []
