"""How a public results class holds its numbers and hands the work to functions."""

import copy
import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any, Concatenate, NamedTuple, ParamSpec

from lpformula import options
from lpformula.parallel import picklable

_P = ParamSpec("_P")


class Call(NamedTuple):
    name: str
    args: tuple[Any, ...]
    kwargs: dict[str, Any]


class Facade:
    _held: Any
    _calls: tuple[Call, ...] = ()


def calls_behind(results: Facade) -> tuple[Call, ...]:
    """The methods that led from the fit to these results."""
    return results._calls


def held_by(item: Any) -> Any:
    return item._held if isinstance(item, Facade) else item


def method(function: Callable[Concatenate[Any, _P], Any]) -> Callable[Concatenate[Any, _P], Any]:
    """A function of the held numbers as a method. New numbers come back in a new facade."""

    @wraps(function)
    def call(self: Facade, /, *args: _P.args, **kwargs: _P.kwargs) -> Any:
        value = function(self._held, *args, **kwargs)
        if not isinstance(value, type(self._held)):
            return value
        derived = copy.copy(self)
        made = Call(function.__name__, tuple(map(picklable, args)), picklable(kwargs))
        derived._held, derived._calls = value, (*self._calls, made)
        return derived

    signature = inspect.signature(function)
    first, *others = signature.parameters.values()
    parameters = [inspect.Parameter("self", first.kind), *others]
    vars(call)["__signature__"] = signature.replace(parameters=parameters)
    is_open = not others or others[-1].kind is first.VAR_KEYWORD
    return call if is_open else options.checks_keywords(call)


def attribute(source: Any, doc: str | None = None) -> Any:
    """A property of the held numbers, or a function of them, as a property."""
    read = getattr(source, "fget", source)
    return property(lambda self: read(self._held), doc=doc or source.__doc__)
