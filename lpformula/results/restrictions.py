"""Linear restrictions, from text, matrices or horizons."""

import re
from typing import Any

import numpy as np
import pandas as pd
import patsy

from lpformula import options
from lpformula.arrays import Array
from lpformula.exceptions import LPError
from lpformula.results.labels import Labels, Path


def horizon_entries(labels: Labels, horizons: Any) -> Array:
    """The entries of these horizons in every path; all of them for None."""
    if horizons is None:
        horizons = labels.horizons
    wanted = options.items(horizons)
    if not wanted or any(not options.is_whole(h) or h not in labels.horizons for h in wanted):
        raise LPError(
            f"horizons={horizons!r} must list estimated horizons, which are "
            f"{options.listing(labels.horizons, 25)}."
        )
    return np.flatnonzero(np.isin(labels.columns()["horizon"], wanted))


def read_restrictions(labels: Labels, restrictions: Any, horizons: Any) -> tuple[Array, Array]:
    """``matrix`` and ``target`` of the hypothesis ``matrix @ params = target``."""
    count = len(labels.paths) * len(labels.horizons)
    if restrictions is None:
        matrix = np.eye(count)[horizon_entries(labels, horizons)]
        return matrix, np.zeros(len(matrix))
    if horizons is not None:
        raise LPError("Give restrictions or horizons=, not both.")
    if isinstance(restrictions, pd.Series | pd.DataFrame):
        restrictions = _by_label(labels, restrictions)
    texts = [restrictions] if isinstance(restrictions, str) else restrictions
    if isinstance(texts, list) and texts and all(isinstance(text, str) for text in texts):
        return _from_text(labels, ", ".join(texts))
    try:
        is_pair = (
            isinstance(restrictions, tuple) and len(restrictions) == 2 and np.ndim(restrictions[0])
        )
        matrix = np.atleast_2d(
            np.asarray(restrictions[0] if is_pair else restrictions, dtype=float)
        )
        target = np.zeros(len(matrix)) + (
            np.asarray(restrictions[1], float).ravel() if is_pair else 0.0
        )
        is_valid = matrix.shape[1:] == (count,) and target.shape == (len(matrix),) != (0,)
    except (TypeError, ValueError, OverflowError):
        is_valid = False
    if not is_valid or not np.isfinite(matrix.sum() + target.sum()) or not matrix.any(axis=1).all():
        raise LPError(
            f'Restrictions are text such as "h4 = h8", a matrix with {count} columns (one for '
            "each entry of params) and no zero row, or a pair (matrix, values)."
        )
    return matrix, target


def _by_label(labels: Labels, weights: pd.Series | pd.DataFrame) -> Array:
    frame = weights.to_frame().T if isinstance(weights, pd.Series) else weights
    if not frame.columns.is_unique or not set(frame.columns) <= set(labels.index):
        raise LPError("Labelled restrictions must use the index of params. Or pass .to_numpy().")
    return frame.reindex(columns=labels.index, fill_value=0).to_numpy()


def name_restrictions(labels: Labels, matrix: Array) -> list[str]:
    names = _entry_names(labels)
    involved = ([names[i] for i in np.flatnonzero(row)] for row in matrix)
    return [", ".join(row if len(row) <= 3 else [row[0], "...", row[-1]]) for row in involved]


def _entry_names(labels: Labels) -> list[str]:
    """``h4``, or ``gdp.h4`` where there are several paths."""
    levels = [level for level in Path._fields if len(labels.distinct(level)) > 1]
    prefixes = ["".join(f"{getattr(path, level)}." for level in levels) for path in labels.paths]
    return [f"{prefix}h{horizon}" for prefix in prefixes for horizon in labels.horizons]


def _from_text(labels: Labels, text: str) -> tuple[Array, Array]:
    plain, qualified = [f"h{horizon}" for horizon in labels.horizons], _entry_names(labels)
    has_paths = qualified != plain
    is_qualified = has_paths and re.search(r"\.h-?\d", text) is not None
    for name in re.findall(r"(?<!\w)h-?\d+\b(?!\.)", text):
        if name not in plain and not is_qualified:
            raise LPError(f"{name} was not estimated. Choose from {options.listing(plain, 25)}.")
    try:
        found = patsy.DesignInfo(qualified if is_qualified else plain).linear_constraint(text)
    except (patsy.PatsyError, ValueError, IndexError) as error:
        example = f' One path is named as in "{qualified[0]}".' if has_paths else ""
        raise LPError(
            f"The restriction {text!r} cannot be read: {getattr(error, 'message', error)}. The "
            f'responses are {plain[0]} to {plain[-1]}, as in "{plain[0]} = {plain[-1]}".{example}'
        ) from None
    if not np.isfinite(found.coefs.sum() + found.constants.sum()):
        raise LPError(f"The restriction {text!r} divides by zero. Correct it.")
    copies = 1 if is_qualified else len(labels.paths)
    return np.kron(np.eye(copies), found.coefs), np.tile(found.constants[:, 0], copies)
