"""The names of responses: paths, horizons and the pandas indexes made from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.arrays import Array
from lpformula.exceptions import LPError


class Path(NamedTuple):
    outcome: str
    shock: str
    state: str | None = None


@dataclass(frozen=True)
class Labels:
    """Entries run by path, then by horizon."""

    paths: tuple[Path, ...]
    horizons: tuple[int, ...]

    def distinct(self, level: str) -> list[Any]:
        return list(dict.fromkeys(getattr(path, level) for path in self.paths))

    def columns(self) -> dict[str, Any]:
        """``outcome``, ``shock``, ``state`` and ``horizon`` for each entry."""
        named = {
            level: [getattr(path, level) for path in self.paths for _ in self.horizons]
            for level in Path._fields
        }
        return {**named, "horizon": np.tile(self.horizons, len(self.paths))}

    @cached_property
    def index(self) -> pd.Index:
        """By horizon, with a level in front for whatever differs between paths."""
        columns = self.columns()
        levels = [level for level in Path._fields if len(self.distinct(level)) > 1]
        if not levels:
            return pd.Index(columns["horizon"], name="horizon")
        # Levels in written order keep the codes sorted, so .loc needs no sort_index().
        values = [*map(self.distinct, levels), list(self.horizons)]
        names = [*levels, "horizon"]
        codes = [pd.Index(v).get_indexer(columns[n]) for v, n in zip(values, names, strict=True)]
        return pd.MultiIndex(levels=values, codes=codes, names=names)

    def series(self, values: Array, name: str) -> pd.Series:
        return pd.Series(values, index=self.index.copy(), name=name, copy=True)

    def frame(self, columns: Mapping[Any, Any]) -> pd.DataFrame:
        return pd.DataFrame(columns, index=self.index.copy(), copy=True)

    def table(self, *numbers: Any) -> pd.DataFrame:
        """What ``to_frame()`` returns, from its numbers in order."""
        names = "estimate", "std_err", "pvalue", "lower", "upper", "nobs"
        return pd.DataFrame(
            self.columns() | dict(zip(names, map(np.asarray, numbers), strict=True))
        )

    def keep(self, paths: Sequence[int]) -> "Labels":
        return Labels(tuple(self.paths[i] for i in paths), self.horizons)

    def place_of(self, h: Any) -> int:
        if not options.is_whole(h) or h not in self.horizons:
            raise LPError(
                f"h={h!r} was not estimated. Choose from {options.listing(self.horizons)}."
            )
        return self.horizons.index(h)

    def entries(self, paths: Sequence[int]) -> Array:
        length = len(self.horizons)
        return (np.asarray(paths)[:, None] * length + np.arange(length)).ravel()

    def find(self, level: str, wanted: Any) -> Any:
        """The label that ``wanted`` names, whatever its spaces; True and False name conditions."""
        known = self.distinct(level)
        if known == [None]:
            raise LPError(f"This model has no {level}s to select from. Remove {level}=.")
        if level == "state" and isinstance(wanted, bool | np.bool_):
            conditions = [label for label in known if label.startswith("not ") != wanted]
            if len(conditions) == 1:
                return conditions[0]
        for matches in (
            lambda label: isinstance(wanted, str) and label == wanted,
            lambda label: _bare(label) == _bare(wanted),
        ):
            for label in filter(matches, known):
                return label
        raise LPError(
            f"There is no {level} {wanted!r}.{options.suggestion(wanted, known)} "
            f"Choose from {options.listing(known)}."
        )

    def only(self, level: str, wanted: Any) -> Any:
        """The label that ``wanted`` names; it may be None if there is just one."""
        known = self.distinct(level)
        if wanted is None and len(known) > 1:
            raise LPError(
                f"There are several {level}s. Name one of {options.listing(known)} with {level}=."
            )
        return known[0] if wanted is None else self.find(level, wanted)

    def select(self, **wanted: Any) -> list[int]:
        """The paths with these labels; each is one label, a list, or None for all."""
        kept = list(range(len(self.paths)))
        for level, names in wanted.items():
            if names is not None:
                listed = options.items(names)
                labels = [self.find(level, name) for name in listed]
                kept = [i for i in kept if getattr(self.paths[i], level) in labels]
        if not kept:
            raise LPError("The selection is empty. Name at least one outcome, shock or state.")
        return kept


def _bare(label: Any) -> str:
    text = "".join(str(label).split())
    if text.startswith(('Q("', "Q('")) and text.endswith(('")', "')")):
        return text[3:-2]
    return f"not{text[4:-1]}" if text.startswith("not(") and text.endswith(")") else text
