"""Find out how foreign code depends on the rows, by running it on altered ones."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.data.calendar import Calendar
from lpformula.data.table import Table
from lpformula.design.foreign.code import Code
from lpformula.design.foreign.rows import Rows, change, extremes, overwritten
from lpformula.design.values import missing_rows
from lpformula.exceptions import AmbiguousFormulaWarning, LPError, warn

_DATES_TRIED = (0.4, 0.5, 0.6)


@dataclass(frozen=True)
class Manner:
    """How a piece of code is to be run."""

    rows: Rows
    delays: dict[str, int] | None = None
    """If it runs along the rows: for each input, the lag nearest to t at which it is read."""


def find_manner(code: Code, table: Table, result: Any) -> Manner | None:
    """``result`` is the code's column on the calendar's rows, if it gives one there."""
    rows, own = Rows.of_calendar(table.calendar), Rows.of_data(table)
    if result is not None and _follows_a_shuffle(code, rows, result, with_labels=False):
        return Manner(rows)
    reaches_out = code.reaches_rows(len(own.places))
    on_own = own.column(code)
    if on_own is not None and (
        _is_row_wise(code, own, on_own)
        or (reaches_out and _follows_a_shuffle(code, own, on_own, with_labels=True))
    ):
        return Manner(own)
    is_in_order = np.array_equal(own.places, rows.places)
    if on_own is not None and is_in_order and (reaches_out or result is None):
        rows, result = own, on_own
    if result is None:
        return None
    if change(result, rows.column(code)).any():  # random draws, which no probe can judge
        return Manner(rows)
    if reaches_out and not is_in_order:
        warn(
            f"{code.label} runs along the rows in calendar order, gaps included, but can reach "
            "data of yours in another order. Pass it every column that it uses as an argument.",
            AmbiguousFormulaWarning,
        )
    rows = _within_entities(code, table, rows, result, reaches_out)
    return Manner(rows, {key: _delay(code, key, table.calendar, rows) for key in code.inputs})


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
