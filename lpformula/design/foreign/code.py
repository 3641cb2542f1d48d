"""An expression as a function of the columns in it."""

import ast
import copy
import types
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from lpformula.data import columns
from lpformula.exceptions import LPError
from lpformula.formula import syntax

Settle = Callable[[ast.expr, bool], tuple[bool, Any]]
"""Whether a part has a value that can stand in for it, and the value. True asks for a function."""

_LAZY = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp, ast.JoinedStr)
_FILLERS = frozenset(
    "isna isnull notna notnull isnan isfinite nan fillna nan_to_num fmax fmin combine_first ffill "  # noqa: SIM905
    "bfill interpolate fill_value skipna min_count dummy_na count".split()
)
_SKIPPERS = frozenset({"nansum", "nanmean", "nanmax", "nanmin", "nanmedian", "nancumsum"})
_ALONG_ROWS = frozenset(
    "shift diff pct_change rolling expanding ewm roll cumsum cumprod cummax cummin ffill bfill "  # noqa: SIM905
    "interpolate convolve lfilter accumulate".split()
)
_DEEPEST, _MOST_ITEMS = 5, 200


@dataclass
class Code:
    label: str
    inputs: dict[str, Any] = field(default_factory=dict)
    """The columns on the grid, by key."""
    constants: dict[str, Any] = field(default_factory=dict)
    whole: set[str] = field(default_factory=set)
    """The inputs that the caller holds as integers."""
    group_keys: set[str] = field(default_factory=set)
    """The inputs that it groups by."""
    tree: ast.expr = field(default_factory=lambda: ast.Constant(None))

    @cached_property
    def _compiled(self) -> types.CodeType:
        return compile(ast.fix_missing_locations(ast.Expression(self.tree)), "<formula>", "eval")

    def __call__(self, given: Mapping[str, Any]) -> Any:
        named = {_placeholder(key): value for key, value in (self.constants | dict(given)).items()}
        return eval(self._compiled, named | {"_item": _item, "_as_objects": _as_objects})

    @cached_property
    def _reach(self) -> list[Any]:
        seen: set[int] = set()
        return [found for value in self.constants.values() for found in _reach(value, seen, 0)]

    @cached_property
    def words(self) -> set[str]:
        """The names of the functions, methods and options that it uses, as far as they show."""
        codes = [self._compiled, *(c for c in self._reach if isinstance(c, types.CodeType))]
        return {word for code in codes for word in _words(code)} | {
            key.rpartition(".")[2] for key in self.constants
        }

    def fills(self, is_number: bool = True) -> bool:
        """Whether it deals with missing values on purpose. A comparison with a nanmean does not."""
        return not self.words.isdisjoint(_FILLERS | _SKIPPERS if is_number else _FILLERS)

    @property
    def names_a_run(self) -> bool:
        """Whether it calls something that is known to run along the rows."""
        return not self.words.isdisjoint(_ALONG_ROWS)

    def reaches_rows(self, count: int) -> bool:
        """Whether it can read something with a value for each row that is not among its inputs."""
        kinds = (pd.Series, pd.DataFrame, pd.Index, np.ndarray, list, tuple)
        sized = (item for item in self._reach if isinstance(item, kinds))
        return any(getattr(item, "ndim", 1) and len(item) == count for item in sized)


def read_code(node: ast.expr, settle: Settle, is_column: Callable[[Any], bool]) -> Code:
    code = Code(syntax.key(node).replace(syntax.CALLER, "@"))

    def read(part: Any, is_lazy: bool, is_called: bool = False) -> Any:
        if isinstance(part, list):
            return [read(item, is_lazy) for item in part]
        if not isinstance(part, ast.AST) or isinstance(part, ast.Constant):
            return part
        if part is not node and _stands_alone(part, is_lazy, is_called):
            assert isinstance(part, ast.expr)
            is_settled, value = settle(part, is_called)
            if is_settled:
                key = syntax.key(part) + "()" * (is_called and not syntax.is_from_numpy(part))
                (code.inputs if is_column(value) else code.constants)[key] = value
                return ast.Name(_placeholder(key), ast.Load())
        twin, is_lazy = copy.copy(part), is_lazy or isinstance(part, _LAZY)
        for name, child in ast.iter_fields(part):
            is_lookup = (
                name == "args" and syntax.method_name(part) == "map"
            )  # no column, however long
            setattr(
                twin,
                name,
                read(child, is_lazy or is_lookup, isinstance(part, ast.Call) and name == "func"),
            )
        if isinstance(twin, ast.Subscript) and syntax.column_name(twin.value) is not None:
            index = twin.slice
            if isinstance(twin.ctx, ast.Load) and not isinstance(index, ast.Constant):
                return _helper("_item", twin.value, index)
        return _adapted(twin, code)

    code.tree = read(node, False)
    return code


def _stands_alone(part: ast.AST, is_lazy: bool, is_called: bool) -> bool:
    """Whether a part can be evaluated apart. A lambda or a loop decides when its body runs."""
    if not isinstance(part, ast.expr) or any(map(syntax.is_bound, ast.walk(part))):
        return False
    if isinstance(part, ast.Name) or syntax.is_from_numpy(part):
        return True
    if is_lazy:
        return syntax.operator(part) in (*syntax.SHIFTS, "lags", "cum", "ldiff", "Q")
    containers = (ast.List, ast.Tuple, ast.Dict, ast.Set, ast.Slice, ast.Starred, *_LAZY)
    return not is_called and not isinstance(part, containers)


def _adapted(node: Any, code: Code) -> Any:
    """Text arrives as categories, which pandas treats in ways that text's owner does not expect."""
    method = syntax.method_name(node)
    if method is None or getattr(node.func.value, "id", "") not in map(_placeholder, code.inputs):
        return node
    if method == "groupby":
        named = {getattr(part, "id", "") for item in node.args for part in ast.walk(item)}
        code.group_keys |= {key for key in code.inputs if _placeholder(key) in named}
    if method == "groupby" and all(item.arg != "observed" for item in node.keywords):
        node.keywords = [*node.keywords, ast.keyword("observed", ast.Constant(True))]
    elif method in ("map", "apply", "replace"):
        node.func.value = _helper("_as_objects", node.func.value)
    return node


def _helper(name: str, *arguments: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(name, ast.Load()), list(arguments), [])


def _placeholder(key: str) -> str:
    return f"_{key.encode().hex()}"


def _as_objects(column: Any) -> Any:
    return column.astype(object) if columns.is_categorical(column) else column


def _item(owner: Any, index: Any) -> Any:
    if isinstance(owner, pd.DataFrame) and isinstance(index, tuple):
        return owner.iloc[index]
    first = index[0] if isinstance(index, list) and index else index
    is_by_column = isinstance(first, pd.Series) and first.dtype.kind != "b"
    if isinstance(owner, pd.Series) and is_by_column and owner.index.equals(first.index):
        raise LPError(
            "One column cannot index another. For a slope in each group, as fixest's firm[x], put "
            "C(firm):x among the controls."
        )
    return owner[index]


def _words(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _words(constant)
        elif isinstance(constant, tuple):  # the keywords of a call
            yield from (word for word in constant if isinstance(word, str))


def _reach(value: Any, seen: set[int], depth: int) -> Iterator[Any]:
    """The value and what it holds: items, attributes, and the variables of a function."""
    if id(value) in seen or depth > _DEEPEST or isinstance(value, types.ModuleType | type):
        return
    seen.add(id(value))
    yield value
    held: list[Any] = []
    if isinstance(value, types.FunctionType):
        if "site-packages" not in value.__code__.co_filename:
            held = [
                value.__code__,
                *(value.__defaults__ or ()),
                *(value.__kwdefaults__ or {}).values(),
            ]
            held += [value.__globals__.get(word) for word in _words(value.__code__)]
            held += [_cell_value(cell) for cell in value.__closure__ or ()]
    elif isinstance(value, partial):
        held = [value.func, *value.args, *value.keywords.values()]
    elif isinstance(value, types.MethodType):
        held = [value.__self__, value.__func__]
    elif isinstance(value, dict | list | tuple):
        held = list(value.values() if isinstance(value, dict) else value)[:_MOST_ITEMS]
    elif not isinstance(value, pd.Series | pd.DataFrame | pd.Index):
        held = [*getattr(value, "__dict__", {}).values(), vars(type(value)).get("__call__")]
    for item in held:
        yield from _reach(item, seen, depth + 1)


def _cell_value(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:  # a variable that has no value yet
        return None
