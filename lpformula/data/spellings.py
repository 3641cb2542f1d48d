"""One label in several spellings, which would split an entity or a group in two."""

import re
from collections.abc import Callable
from unicodedata import normalize

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.data.calendar import Calendar
from lpformula.exceptions import AmbiguousDataWarning, DataError, warn

_INVISIBLE = re.compile(r"[\s\x00-\x1f\u200b\ufeff]+")
# Signs that tell labels apart stay: the + of AA+, the point of 1.1, the dash of 1-10.
_ORNAMENT = re.compile(
    r"[\u0300-\u036f'\u2019\"*]|(?<!\d)[.,]|[.,](?!\d)|(?<=[^\W\d])[-_](?=[^\W\d])"
    r"|(?<!\d) | (?!\d)|^0+(?=\d+$)|(?<=\d)\.0$"
)
_FIX = "Give each one spelling, as with .replace() or .str.strip()"


def _visible(label: object) -> str:
    text = str(label)
    return (
        text
        if text.isalnum() and text.isascii()
        else _INVISIBLE.sub(" ", normalize("NFC", text)).strip()
    )


def _bare(label: object) -> str:
    """Without case, accents, spaces, punctuation and leading zeros."""
    text = str(label)
    if text.isalnum() and text.isascii():
        return text.lstrip("0") or "0" if text.isdigit() else text.lower()
    return _ORNAMENT.sub("", normalize("NFKD", _visible(text)).casefold()) or _visible(text)


def _alike(labels: pd.Index, key: Callable[[object], str]) -> list[Array]:
    """The positions of each set of labels that share a key."""
    codes = pd.factorize(np.array([key(label) for label in labels.tolist()], dtype=object))[0]
    shared = np.flatnonzero(np.bincount(codes)[codes] > 1)
    shared = shared[np.argsort(codes[shared], kind="stable")]
    return np.split(shared, np.flatnonzero(np.diff(codes[shared])) + 1) if len(shared) else []


def refuse_stray_spaces(labels: pd.Index) -> None:
    for alike in _alike(labels, _visible)[:1]:
        raise DataError(
            f"The entities {options.listing(labels[alike], 4)} differ only in spaces, invisible "
            "characters or type. Give each entity one spelling, as with .astype(str).str.strip()."
        )


def warn_if_entities_split(calendar: Calendar, entity: Array, period: Array) -> None:
    """Entities that are observed at the same date really differ, however alike their names."""
    labels = calendar.entity_labels
    is_balanced = len(period) == calendar.n_entities * calendar.n_periods
    if labels is None or labels.dtype.kind not in "OUT" or is_balanced:
        return
    sets = _alike(labels, _bare)
    if not sets:
        return
    family = np.full(len(labels), -1)
    family[np.concatenate(sets)] = np.repeat(np.arange(len(sets)), [len(alike) for alike in sets])
    rows = family[entity] >= 0
    dated = pd.DataFrame({"family": family[entity][rows], "period": period[rows]})
    split = np.setdiff1d(np.arange(len(sets)), dated["family"][dated.duplicated()])
    if len(split):
        warn(
            f"The entities {options.listing(labels[sets[split[0]]], 4)} differ only in spelling "
            f"and never share a date, but no lead or lag runs from one to the other. {_FIX}, if "
            "they are the same entity.",
            AmbiguousDataWarning,
        )


def warn_if_groups_split(labels: pd.Index, name: object) -> None:
    for alike in _alike(labels, _bare):
        seen = [_visible(label) for label in labels[alike]]
        # In short codes the case carries meaning: a and A, Aa and AA.
        is_code = len(set(seen)) == len(seen) and all(len(s) < 3 and s.isalpha() for s in seen)
        if not is_code:
            warn(
                f"In {name!r} the labels {options.listing(labels[alike], 4)} differ only in "
                f"spelling, but count as separate groups. {_FIX}, if they are the same.",
                AmbiguousDataWarning,
            )
            return
