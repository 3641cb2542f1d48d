"""Find out how foreign code depends on the rows, by running it on altered ones."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from lpformula.arrays import Array
from lpformula.data.calendar import Calendar
from lpformula.data.table import Table
from lpformula.design.foreign.code import Code
from lpformula.design.foreign.rows import Rows, change, extremes, overwritten
from lpformula.design.values import from_pandas, missing_rows, take
from lpformula.exceptions import AmbiguousFormulaWarning, LPError, warn

_BREAKS_TIES = frozenset({"rank", "first", "last", "svd", "eigh"})
_DATES_TRIED = (0.4, 0.5, 0.6)


@dataclass(frozen=True)
class Manner:
    """How a piece of code is to be run."""

    rows: Rows
    delays: dict[str, int] | None = None
    """If it runs along the rows: for each input, the lag nearest to t at which it is read."""


def find_manner(code: Code, table: Table, result: Any) -> Manner | None:
    """``result`` is the code's column on the calendar's rows, if it gives one there."""
    rows, own = Rows.at_first(code, table), Rows.of_data(table)
    if result is not None and _follows_a_shuffle(code, rows, result, with_labels=False):
        return Manner(_without_gaps(code, rows, own))
    reads_index = any(rows.index.names)
    reaches_out = reads_index or code.reaches_rows(len(own.places))
    on_own = own.column(code)
    if on_own is not None and (
        _is_row_wise(code, own, on_own)
        or (reaches_out and _follows_a_shuffle(code, own, on_own, with_labels=True))
    ):
        return Manner(own)
    is_in_order = _is_in_order(own, table.calendar)
    if on_own is not None and is_in_order and (reaches_out or result is None):
        rows, result = own, on_own
    if result is None:
        return None
    if change(result, rows.column(code)).any():  # random draws, which no probe can judge
        return Manner(rows)
    if reads_index and not is_in_order:
        warn(
            f"{code.label} reads the index, so it runs along your rows as they are, which have "
            "gaps or are out of order. Use lag(), lead() or diff(), or group by a column.",
            AmbiguousFormulaWarning,
        )
    elif reaches_out and not is_in_order:
        warn(
            f"{code.label} runs along the rows in calendar order, gaps included, but can reach "
            "data of yours in another order. Pass it every column that it uses as an argument.",
            AmbiguousFormulaWarning,
        )
    _carry_groups_over_gaps(code, table.calendar, rows, own)
    result = rows.column(code)
    rows = _within_entities(code, table, rows, result, reaches_out)
    return Manner(rows, {key: _delay(code, key, table.calendar, rows) for key in code.inputs})


def warn_if_unchecked(code: Code, table: Table) -> None:
    """Code that is given no column cannot be probed."""
    if not code.names_a_run or not code.reaches_rows(len(table.frame)):
        return
    in_order = _is_in_order(Rows.of_data(table), table.calendar)
    if not in_order or (table.calendar.n_entities > 1 and "groupby" not in code.words):
        warn(
            f"{code.label} runs along data of yours that is not among its arguments, so it cannot "
            "be kept within entities and on the calendar. Pass it the column, not its name.",
            AmbiguousFormulaWarning,
        )


def warn_if_by_position(code: Code, table: Table, rows: Rows, raw: Any) -> None:
    """``x.iloc[0]`` in a panel is one entity's value."""
    if table.calendar.n_entities > 1 and np.isscalar(raw) and {"iloc", "iat"} & code.words:
        backwards = np.argsort(-table.calendar.entities.codes[rows.places], kind="stable")
        if not pd.isna(raw) and rows.reordered(backwards, True).run(code) != raw:
            warn(
                f"{code.label} is the value of one entity, and serves for all. For each entity's "
                'own, group it: x.groupby(entity).transform("first").',
                AmbiguousFormulaWarning,
            )


def _is_in_order(own: Rows, calendar: Calendar) -> bool:
    return np.array_equal(own.places, Rows.of_calendar(calendar).places)


def _without_gaps(code: Code, rows: Rows, own: Rows) -> Rows:
    """Dates that the data lack are no rows to a count or a quantile, if an input is missing."""
    is_absent = ~np.isin(rows.places, own.places)
    read = [v for key, v in code.inputs.items() if key not in code.group_keys]
    is_absent &= missing_rows(read, rows.size)[rows.places]
    if not is_absent.any():
        return rows
    present = Rows.numbered(rows.places[~is_absent], rows.size)
    result = present.column(code)
    return (
        present if result is not None and _follows_a_shuffle(code, present, result, False) else rows
    )


def _carry_groups_over_gaps(code: Code, calendar: Calendar, rows: Rows, own: Rows) -> None:
    """groupby() drops a row without a key, which would close the gap."""
    gaps = np.setdiff1d(rows.places, own.places)
    if "groupby" not in code.words or not len(gaps):
        return
    entity, is_gap = calendar.entities.codes, np.isin(np.arange(rows.size), gaps)
    present = own.places[own.places >= 0]
    source = np.zeros(calendar.n_entities, dtype=np.intp)
    source[entity[present]] = present

    def carried(column: Any) -> Any:
        alike = take(column, source[entity])
        is_constant = not change(column, alike)[present].any()
        return overwritten(column, is_gap, source[entity]) if is_constant else column

    for key, column in code.inputs.items():
        if isinstance(column, pd.DataFrame):
            parts = [carried(from_pandas(part, rows.size)) for _, part in column.items()]
            code.inputs[key] = pd.DataFrame(dict(enumerate(parts))).set_axis(column.columns, axis=1)
        else:
            code.inputs[key] = carried(column)
    keys = [code.inputs[key] for key in code.group_keys]
    if code.names_a_run and missing_rows(keys, rows.size)[gaps].any():
        warn(
            f"{code.label} groups by something that is unknown on the dates that the data lack, "
            "so it steps over them. Use lag(), lead() or diff(), which follow the calendar.",
            AmbiguousFormulaWarning,
        )


def _follows_a_shuffle(code: Code, rows: Rows, result: Any, with_labels: bool) -> bool:
    """True for code that works row by row, and for means, ranks and the like."""
    order = np.random.default_rng(0).permutation(len(rows.places))
    return not change(result, rows.reordered(order, with_labels).column(code)).any()


def _is_row_wise(code: Code, rows: Rows, result: Any) -> bool:
    half = np.random.default_rng(0).random(rows.size) < 0.5
    for altered, end in ((half, -1), (~half, -1), (half, 0)):
        inputs = {
            key: overwritten(column, altered, (extremes(column) or [-1])[end])
            for key, column in code.inputs.items()
        }
        if change(result, rows.column(code, inputs))[~altered].any():
            return False
    return True


def _within_entities(code: Code, table: Table, rows: Rows, result: Any, reaches_out: bool) -> Rows:
    """Rows on which no value passes to the next entity: if need be, with blanks in between."""
    calendar = table.calendar
    if calendar.n_entities == 1:
        return rows
    entity = calendar.entities.codes[rows.places]
    backwards = np.argsort(-entity, kind="stable")
    crossed = change(result, rows.reordered(backwards, False).column(code)) > 0
    # np.roll closes the circle, which no order of entities with a common series can show.
    if "roll" not in code.words:
        relabelled = rows.reordered(backwards, True)
        if not crossed.any() or not change(result, relabelled.column(code)).any():
            return rows
        if "groupby" in code.words and _is_sorted_by_group(code, relabelled, rows, result):
            return rows
    if reaches_out:
        warn(
            f"{code.label} may run from one entity into the next: it reads data of yours that is "
            "not among its arguments, so this cannot be checked. Pass those columns as arguments.",
            AmbiguousFormulaWarning,
        )
        return rows
    depth = int(calendar.entities.sums(crossed).max()) if crossed.any() else calendar.n_periods
    depth = min(depth, 4 * calendar.size // calendar.n_entities)
    forward, backward = (_spaced(rows, entity, order, depth) for order in (slice(None), backwards))
    spaced = forward.column(code)
    # Blanks are no cure for code that one missing value spoils for good, such as a filter.
    is_unspoilt = (change(result, spaced) == 0) & ~missing_rows([result], rows.size)
    if is_unspoilt.any() and not change(spaced, backward.column(code)).any():
        return forward
    group = table.entity_name if isinstance(table.entity_name, str) else "entity"
    if not code.names_a_run and _BREAKS_TIES.intersection(
        [*re.findall(r"\w+", code.label), *code.words]
    ):
        warn(
            f"The values of {code.label} depend on the order of the entities. Make it a column of "
            "the data if that is meant.",
            AmbiguousFormulaWarning,
        )
        return rows
    raise LPError(
        f"{code.label} would run from one entity into the next: its values depend on the order of "
        f"the entities. Use lag(), lead() or diff(), or group it: x.groupby({group}).cumsum()."
    )


def _is_sorted_by_group(code: Code, reordered: Rows, rows: Rows, result: Any) -> bool:
    """A grouped result that has lost its labels comes in the order of the entities, always."""
    try:
        raw = reordered.run(code)
    except Exception:
        return False
    return isinstance(raw, np.ndarray) and not change(result, rows.on_grid(raw)).any()


def _spaced(rows: Rows, entity: Array, order: Array | slice, depth: int) -> Rows:
    places, entity = rows.places[order], entity[order]
    edges = np.flatnonzero(np.diff(entity, prepend=-1, append=-1))
    return Rows.numbered(np.insert(places, np.repeat(edges, depth), -1), rows.size)


def _delay(code: Code, key: str, calendar: Calendar, rows: Rows) -> int:
    """Change one date of an input in the longest entity, and see which dates of the result move."""
    own = np.flatnonzero(calendar.entities.codes == calendar.spans.argmax())
    own = np.setdiff1d(own, calendar.padding)
    alone = Rows.numbered(own, rows.size)
    if (result := alone.column(code)) is None:
        alone, result = rows, rows.column(code)
    moved: set[int] = set()
    for date in {int(share * len(own)) for share in _DATES_TRIED}:
        for source in extremes(code.inputs[key]):
            altered = overwritten(code.inputs[key], np.arange(rows.size) == own[date], source)
            moves = change(result, alone.column(code, code.inputs | {key: altered}))[own]
            # A mean or a scale of the whole sample moves every date a little.
            floor = 3 * min(np.median(side) for side in (moves[: date + 1], moves[date:]))
            moved |= set((np.flatnonzero(moves > floor) - date).tolist())
    return max(min(moved, default=0), 0) + min(max(moved, default=0), 0)
