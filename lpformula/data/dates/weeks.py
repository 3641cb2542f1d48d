"""Numbered weeks. Programs differ in which years have a week 53 or a week 0."""

import numpy as np

from lpformula.arrays import Array


def _new_year(years: Array) -> Array:
    return (years - 1970).astype("datetime64[Y]").astype("datetime64[D]")


def _first_thursday(years: Array) -> Array:
    return np.busday_offset(_new_year(years), 0, roll="forward", weekmask="Thu")


def thursdays(years: Array, weeks: Array) -> Array:
    """The middle of each ISO week, kept within its year where the numbering is another."""
    days = _first_thursday(years) + (7 * (weeks - 1)).astype("m8[D]")
    return np.clip(days, _new_year(years), _new_year(years + 1) - np.timedelta64(1, "D"))


def count(years: Array, weeks: Array, is_iso: bool | None) -> tuple[Array, str]:
    """Weeks since the first year, and a doubt if ``is_iso`` is unknown and matters."""
    span = np.arange(years.min(), years.max() + 1)
    is_long = _first_thursday(span + 1) - _first_thursday(span) == np.timedelta64(371, "D")
    has_53, has_0 = (np.isin(span, years[weeks == number]) for number in (53, 0))
    could_be_iso = not has_0.any() and not (has_53 & ~is_long).any()
    lengths = 52 + has_0 + (is_long if is_iso and could_be_iso else has_53)
    lacking = span[:-1][(is_long & ~has_53)[:-1]]
    doubt = ""
    if is_iso is None and could_be_iso and len(lacking):
        doubt = (
            f"have no week 53 in {lacking[0]}, so that year is read as 52 weeks long. If these are "
            f'ISO weeks and one is missing, write them as "{lacking[0]}-W52"; if not, as '
            f'"{lacking[0]}w52".'
        )
    return (np.cumsum(lengths) - lengths + has_0)[years - span[0]] + weeks, doubt
