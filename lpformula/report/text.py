"""Names and numbers as text that HTML, LaTeX, spreadsheets and matplotlib leave alone."""

import html
import math
import unicodedata
from collections.abc import Iterable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from lpformula import options
from lpformula.exceptions import LPError
from lpformula.report.latex_symbols import escape

_MOST_DECIMALS = 7


class Numeral(str):
    """A number as it is printed. CSV writes its ``value`` instead, at full precision."""

    value: float


def numeral(value: float, form: str = "d", template: str = "{}") -> Numeral:
    """``value`` in the format ``form``, inside ``template``; blank if it is NaN."""
    digits = format(value, form if form == "d" else f"z{form}")
    printed = Numeral("" if math.isnan(value) else template.format(digits))
    printed.value = int(value) if form == "d" else float(value)
    return printed


def number_format(estimates: ArrayLike, errors: ArrayLike) -> str:
    """One format for a whole table, which shows three digits of a typical standard error."""
    largest = _sizes(estimates).max(initial=0)
    typical = np.median(_sizes(errors)) if len(_sizes(errors)) else largest or 1
    decimals = max(0, 2 - math.floor(math.log10(typical)))
    return ".3e" if decimals > _MOST_DECIMALS or largest >= 1e9 else f".{decimals}f"


def _sizes(values: ArrayLike) -> np.ndarray:
    sizes = np.abs(np.asarray(values, dtype=float))
    return sizes[np.isfinite(sizes) & (sizes > 0)]


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def in_words(items: Iterable[object], most: int = 4) -> str:
    """``a, b and c``, cut short after ``most`` distinct items."""
    shown = list(dict.fromkeys(map(str, items)))
    if len(shown) > most:
        shown = [*shown[: most - 1], f"{len(shown) - most + 1} others"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def span_text(integers: Iterable[int]) -> str:
    """``0..12`` for a run, ``0, 4, ..., 20`` for even steps, else a list."""
    values = sorted(set(integers))
    steps = set(np.diff(values).tolist())
    if steps == {1} and len(values) > 2:
        return f"{values[0]}..{values[-1]}"
    if len(steps) == 1 and len(values) > 4:
        return f"{values[0]}, {values[1]}, ..., {values[-1]}"
    return ", ".join(map(str, values))


def quantity(steps: Iterable[str]) -> str:
    """What to call the numbers of results that have been through these steps."""
    name = "cumulative response" if "cumulative" in steps else "response"
    return f"Difference in the {name}" if "state difference" in steps else name.capitalize()


def renaming(labels: object, names: Iterable[str]) -> dict[str, str]:
    """The caller's ``labels=``. One dictionary may serve many plots, so it may hold spare names."""
    if labels is None:
        return {}
    if not isinstance(labels, Mapping):
        raise LPError('labels must map names to text, as in labels={"gdp": "Real GDP"}.')
    known = dict.fromkeys(filter(None, names))
    if labels and not any(name in known for name in labels):
        raise LPError(f"labels= renames nothing here. The names are {options.listing(known)}.")
    return {name: str(text) for name, text in labels.items()}


def html_text(text: str) -> str:
    # A notebook's MathJax finds no pair of dollars when each has an element of its own.
    return html.escape(text).replace("$", "<span>$</span>")


def latex_text(text: str) -> str:
    if isinstance(text, Numeral):
        digits, stars = text.rstrip("*").replace("-", "$-$").replace("[", "{[}"), text.count("*")
        return f"{digits}$^{{{'*' * stars}}}$" if stars else digits
    escaped = escape(unicodedata.normalize("NFC", " ".join(text.split())))
    # A formula without spaces needs somewhere to break.
    return escaped.replace("--", "-{}-{}").replace(")+", r")+\allowbreak{}")


def csv_cell(text: str) -> str | float:
    """A number, or text that a spreadsheet will not run as a formula."""
    if isinstance(text, Numeral):
        return text.value if text else ""
    is_formula = text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r"))
    return f"'{text}" if is_formula else text


def plot_text(text: str) -> str:
    from matplotlib import rcParams

    if rcParams["text.usetex"]:
        return latex_text(text)
    return text.replace("$", r"\$") if rcParams["text.parse_math"] else text
