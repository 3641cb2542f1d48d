"""Checks of user options, with messages that list what is valid."""

import difflib
import inspect
from collections.abc import Callable, Collection, Iterable
from functools import wraps
from itertools import islice
from numbers import Integral, Real
from typing import Any, TypeVar, cast

import numpy as np

from lpformula.exceptions import LPError

Function = TypeVar("Function", bound=Callable[..., Any])

_MOST_ITEMS = 1_000_000


def suggestion(name: object, known: Iterable[object]) -> str:
    """A sentence naming the nearest known name, or nothing."""
    by_spelling = {str(item).strip().lower(): item for item in known}
    by_spelling.pop(f"non{name}".lower(), None)  # close in spelling, but the opposite
    close = difflib.get_close_matches(str(name).lower(), by_spelling, n=1, cutoff=0.5)
    return f" Did you mean {by_spelling[close[0]]!r}?" if close else ""


def listing(items: Iterable[object], most: int = 12) -> str:
    shown = [repr(item) for item in items]
    more = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more


def choice(name: str, value: object, valid: Collection[str]) -> str:
    """The valid spelling of ``value``, matched without regard to case."""
    for option in valid:
        if isinstance(value, str) and value.lower() == option.lower():
            return option
    raise LPError(
        f"{name}={value!r} is not known.{suggestion(value, valid)} Choose from {listing(valid)}."
    )


def known_keys(where: str, given: Iterable[str], valid: Collection[str]) -> None:
    for key in given:
        if key not in valid:
            takes = f"It takes {listing(valid)}." if valid else "It takes none: remove it."
            raise LPError(f"{where} has no option {key!r}.{suggestion(key, valid)} {takes}")


def checks_keywords(function: Function) -> Function:
    """Report an unknown keyword as an LPError that suggests the nearest, not as a TypeError."""
    valid = [name for name in inspect.signature(function).parameters if name != "self"]
    name = function.__qualname__.removesuffix(".__init__").rpartition(".")[2]

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        known_keys(f"{name}()", kwargs, valid)
        return function(*args, **kwargs)

    return cast(Function, checked)


def keywords_of(function: Callable[..., Any]) -> list[str]:
    """The keyword-only parameters: the options that a function takes."""
    return [
        name
        for name, parameter in inspect.signature(function).parameters.items()
        if parameter.kind is parameter.KEYWORD_ONLY
    ]


def is_number(value: Any) -> bool:
    is_real = isinstance(value, Real) and not isinstance(value, bool | np.timedelta64)
    return is_real and bool(
        -1e300 < (float(value) if isinstance(value, np.floating) else value) < 1e300
    )


def is_whole(value: Any) -> bool:
    if isinstance(value, Integral):
        return not isinstance(value, bool | np.timedelta64)
    return is_number(value) and value == int(value)


def whole(name: str, value: Any, least: int = 0, most: int | None = None) -> int:
    if not is_whole(value) or value < least:
        raise LPError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    if most is not None and value > most:
        raise LPError(f"{name} must be at most {most:,}, not {value!r}.")
    return int(value)


def number(name: str, value: Any) -> float:
    if not is_number(value):
        raise LPError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def text(name: str, value: object) -> str:
    """A caption. A number, a date or any other single value is printed; None is blank."""
    if not isinstance(value, str) and (isinstance(value, Iterable) or callable(value)):
        raise LPError(f"{name} must be one piece of text, not {value!r}.")
    return "" if value is None or value is False else str(value)


def items(value: Any) -> list[Any]:
    """The members of a list, an array or the like; any other value is a list of one."""
    if not np.iterable(value) or isinstance(value, str | bytes):
        return [value]
    found = list(islice(value, _MOST_ITEMS + 1))
    if len(found) > _MOST_ITEMS:
        raise LPError(f"A {type(value).__name__} has over {_MOST_ITEMS:,} items. Pass fewer.")
    return found


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise LPError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def significance_level(alpha: Any) -> float:
    if isinstance(alpha, str) and alpha[:1].isalpha():
        raise LPError(f"alpha must be a number, not {alpha!r}. Name a method with method=.")
    # 0.95 passed as alpha would quietly give a 5% band.
    if not is_number(alpha) or not 0 < alpha <= 0.5:
        raise LPError(
            f"alpha must be above 0 and at most 0.5, not {alpha!r}. It is one minus the level: "
            "alpha=0.05 gives a 95% band."
        )
    return float(alpha)


def random_generator(seed: Any) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator | np.random.SeedSequence):
        return np.random.default_rng(seed)
    if not is_whole(seed) or seed < 0:
        raise LPError(f"seed must be a non-negative integer or a NumPy Generator, not {seed!r}.")
    return np.random.default_rng(int(seed))
