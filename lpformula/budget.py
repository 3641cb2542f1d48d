"""The size budget: requests that are refused before any memory or time is spent on them.

Every limit lies far above what a study needs, so that only a slip reaches it.
"""

from typing import Any

from lpformula import options
from lpformula.exceptions import LPError

LIMITS = {
    "numbers": 2_000_000_000,  # in one array: 16 GB
    "draws": 10_000_000,
    "chains": 1_000,
    "columns": 20_000,
    "empty dates": 5_000_000,  # unless the data have a row for every hundred of them
}


def check(unit: str, count: int, request: str, fix: str, error: type[LPError] = LPError) -> None:
    """Refuse a ``request`` that takes ``count`` of a unit in ``LIMITS``, if that is too many."""
    if count > LIMITS[unit]:
        raise error(f"{request} takes {count:,} {unit}, and the limit is {LIMITS[unit]:,}. {fix}")


def draws(name: str, value: Any, least: int, width: int = 1) -> int:
    """A number of random draws, of ``width`` numbers each."""
    count = options.whole(name, value, least)
    request, fix = f"{name}={count}", f"Lower {name}=."
    check("draws", count, request, fix)
    check("numbers", count * width, f"{request} for {width:,} values each", fix)
    return count
