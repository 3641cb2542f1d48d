"""Read one Python expression of a formula and put its operators in canonical form.

Python has no ``a:b`` outside a subscript. Such colons become ``^`` before parsing: it has the same
length, so positions survive, it binds more loosely than arithmetic, and formulas may not use it.
"""

import ast
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lpformula import options
from lpformula.exceptions import AmbiguousFormulaWarning, FormulaError, warn
from lpformula.formula import syntax
from lpformula.formula.canonical import Canonical, is_range, mark_bound_names, new_call
from lpformula.formula.spec import Context, Expression, LagChoice
from lpformula.formula.tokens import Tokens, span

MAX_TERMS = 5_000
MAX_OPERATIONS_DEEP = 100
_FAR = 10**15  # beyond any sample, yet within what a range can count
CRITERIA = ("aic", "aicc", "bic")


class ExpressionReader:
    """Parses the expressions of one formula."""

    def __init__(self, text: str, context: Context) -> None:
        self.text, self.context, self.periods = text, context, context.periods
        self.lag_choices: list[LagChoice] = []
        self.reads_callers_h = False

    def error(self, message: str, where: ast.AST | Tokens) -> FormulaError:
        return FormulaError(message, self.text, _span(where))

    def source(self, node: ast.AST) -> str:
        start, end = _span(node)
        return " ".join(self.text[start:end].split())

    def parse(self, tokens: Tokens) -> ast.expr:
        """The syntax tree, with positions counted in characters of the whole formula."""
        start, end = span(tokens)
        code = list(self.text[start:end])
        for token in tokens:
            if token.is_range_colon:
                code[token.start - start] = "^"
            elif token.text == "@" and self.context.is_query:
                code[token.start - start] = syntax.CALLER
        source = "".join(code)
        try:
            tree = ast.parse(source, mode="eval").body
        except (SyntaxError, ValueError, RecursionError, MemoryError):
            raise self.error(
                "This is not a valid expression. Is a + or a comma missing? A column name that "
                'is a Python keyword, or has spaces or signs, is written Q("name"), a date goes '
                "in quotes, and equality is ==.",
                tokens,
            ) from None
        encoded = source.encode()
        pending: list[tuple[Any, int]] = [(tree, 0)]
        while pending:
            node, depth = pending.pop()
            if depth > MAX_OPERATIONS_DEEP:
                message = f"Operations are nested deeper than the limit of {MAX_OPERATIONS_DEEP}."
                raise self.error(f"{message} Compute a column first.", tokens)
            if hasattr(node, "col_offset"):
                node.col_offset = start + len(encoded[: node.col_offset].decode())
                node.end_col_offset = start + len(encoded[: node.end_col_offset].decode())
            pending += [(child, depth + 1) for child in ast.iter_child_nodes(node)]
        mark_bound_names(tree)
        return tree

    def expression(self, node: ast.expr) -> Expression:
        label = self.source(node)
        node = Canonical(self).visit(node)
        return Expression(syntax.key(node), syntax.column_name(node) or label, node)

    def expand(self, node: ast.expr) -> list[Expression]:
        """One expression, or one for each k of ``lags(...)`` and ``lead(x, a:b)`` and the like."""
        name = syntax.operator(node)
        if not isinstance(node, ast.Call) or not (name == "lags" or _is_ranged_shift(node)):
            return [self.expression(node)]
        name = "lag" if name == "lags" else str(name)
        series, orders, choice = self.lags_arguments(node)
        if choice is not None:
            self.lag_choices.append(choice)
        expanded = []
        for base in map(self.expression, series):
            for k in orders:
                if k == 0 and name == "diff":
                    raise self.error("The range of diff() must start at 1 or later.", node)
                lagged = new_call(name, [base.node, ast.Constant(k)], node)
                lagged.__dict__.update(key=f"{name}({base.key}, {k})", moves=base.moves)
                chosen = (len(self.lag_choices) - 1, k) if choice else None
                label = f"{name}({base.label}, {k})"
                expanded.append(
                    Expression(syntax.key(lagged), label, lagged, chosen) if k else base
                )
        return expanded

    def lags_arguments(
        self, call: ast.Call
    ) -> tuple[list[ast.expr], Sequence[int], LagChoice | None]:
        usage = 'Write lags(x, 4), lags(x, y, 0:4) or lags(x, "aic", maxlag=8).'
        keywords = self.keywords(call, ("maxlag",), usage)
        if len(call.args) < 2:
            raise self.error(f"lags() needs a variable and then the lags. {usage}", call)
        *series, last = call.args
        for node in series:
            if isinstance(node, ast.Constant) and options.is_number(node.value):
                message = "lags() takes one order, at the end. For two, write two lags() terms."
                raise self.error(message, node)
            self.warn_if_sum(node, "lags")
        order = None if is_range(last) else self.constant(last, f"the number of lags. {usage}")
        choice = None
        if isinstance(order, str):
            if order.lower() not in CRITERIA or "maxlag" not in keywords:
                message = f"A criterion is one of {options.listing(CRITERIA)}, with maxlag=."
                raise self.error(f"{message} {usage}", last)
            choice = LagChoice(order.lower(), self.integer(keywords["maxlag"], "maxlag", 1))
            orders: Sequence[int] = range(1, choice.maxlag + 1)
        elif keywords:
            raise self.error(f"maxlag= goes with a criterion. {usage}", call)
        else:
            orders = self.integers(last, "the lags", first=1)
        if orders and orders[0] < 0:
            raise self.error("Lags cannot be negative. Use lead(x, k).", last)
        orders = orders[: self.periods + 1]
        if len(orders) * len(series) > MAX_TERMS:
            raise self.error(
                f"These lags exceed the limit of {MAX_TERMS:,} terms. The sample has "
                f"{self.periods:,} periods and bears at most "
                f"{min(self.periods // (len(series) + 1) - 1, MAX_TERMS // len(series)):,} lags.",
                call,
            )
        return series, orders, choice

    def keywords(self, call: ast.Call, valid: Sequence[str], usage: str) -> dict[str, ast.expr]:
        found = {}
        for item in call.keywords:
            if item.arg not in valid or item.arg in found:
                problem = "is given twice" if item.arg in found else "is not an option"
                hint = "" if item.arg in found else options.suggestion(item.arg, valid)
                raise self.error(f"{item.arg}= {problem} here.{hint} {usage}", item)
            found[str(item.arg)] = item.value
        return found

    def constant(self, node: ast.expr, meaning: str) -> Any:
        """The value of an argument that may use the caller's variables, but no column."""
        if isinstance(node, ast.Constant):
            return node.value
        self.refuse_range(node)
        self.reads_callers_h |= syntax.HORIZON in syntax.variables(node)
        try:
            return evaluate_constant(node, self.context.scope)
        except Exception as error:
            message = f"{self.source(node)} cannot be evaluated ({error}). It must give {meaning}"
            raise self.error(message, node) from None

    def refuse_range(self, node: ast.expr) -> None:
        for part in filter(is_range, ast.walk(node)):
            raise self.error(
                "A single value is needed here, not a range a:b. Several lags are a term of their "
                "own, lags(x, 1:4), and a product is I(a * b).",
                part,
            )

    def integer(self, node: ast.expr, meaning: str, least: int | None = None) -> int:
        value = self.constant(node, f"{meaning}, a whole number.")
        if not options.is_whole(value) or (least is not None and value < least):
            bound = "" if least is None else f" of at least {least}"
            raise self.error(f"{meaning} must be a whole number{bound}, not {value!r}.", node)
        return int(max(-_FAR, min(value, _FAR)))

    def integers(self, node: ast.expr, meaning: str, first: int) -> Sequence[int]:
        """Sorted integers from ``n`` (first to n), ``a:b``, ``a:b:step`` or a list."""
        if is_range(node):
            return self._range(node, meaning)
        if isinstance(node, ast.List) and len(node.elts) == 1 and is_range(node.elts[0]):
            return self._range(node.elts[0], meaning)
        if any(is_range(part) for part in ast.walk(node)):
            raise self.error(f"Give {meaning} as one range a:b, or as a list of numbers.", node)
        if re.fullmatch(r"-?\d+ ?/ ?\d+", self.source(node)):
            raise self.error("This is a division. Write a range as a:b.", node)
        value = self.constant(node, f"{meaning}: a number, a range a:b or a list.")
        if options.is_whole(value) and value >= 0:
            return range(first, int(min(value, _FAR)) + 1)
        if isinstance(value, range) and value:
            return value if value.step > 0 else value[::-1]
        items = list(value) if np.iterable(value) and not isinstance(value, str) else []
        if not items or not all(map(options.is_whole, items)) or len(set(items)) < len(items):
            raise self.error(
                f"Give {meaning} as a whole number of at least 0, a range a:b or a list of "
                f"distinct whole numbers, not {value!r}.",
                node,
            )
        return tuple(sorted(map(int, items)))

    def _range(self, node: Any, meaning: str) -> range:
        ends = [node.left.left, node.left.right] if is_range(node.left) else [node.left]
        if any(map(is_range, ends)):
            raise self.error("A range is start:stop or start:stop:step.", node)
        start, stop, *step = (
            self.integer(end, f"Each end of {meaning}") for end in [*ends, node.right]
        )
        if stop < start or (step and step[0] < 1):
            raise self.error("A range runs upward, as start:stop or start:stop:step.", node)
        return range(start, stop + 1, *step)

    def warn_if_h_is_the_callers(self, horizons: Sequence[int]) -> None:
        """A loop leaves its ``h`` behind, and it would pass for the horizon."""
        value = self.context.scope.get(syntax.HORIZON) if self.reads_callers_h else None
        if options.is_whole(value) and list(horizons[:2]) != [value]:
            warn(
                f"In {self.text!r}, h is your variable h = {value}, not the horizon, except as a "
                "shift such as lead(x, h). Rename or delete the variable.",
                AmbiguousFormulaWarning,
            )

    def warn_if_sum(self, node: ast.expr, inside: str) -> None:
        is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add)
        if is_sum and all(syntax.variables(side) for side in (node.left, node.right)):  # type: ignore[attr-defined]
            text = self.source(node)
            warn(
                f"{text} inside {inside}() is one variable, the sum. Separate several variables "
                f"with commas, or write I({text}) to confirm the sum.",
                AmbiguousFormulaWarning,
            )


def evaluate_constant(node: ast.expr, scope: Mapping[str, Any], **known: Any) -> Any:
    names = {part.id for part in ast.walk(node) if isinstance(part, ast.Name)} - known.keys()
    found = {name: scope[name] for name in names if name in scope}
    return eval(syntax.key(node), {"np": np} | found | known)


def _is_ranged_shift(call: ast.Call) -> bool:
    is_shift = syntax.operator(call) in syntax.SHIFTS and len(call.args) == 2
    return is_shift and is_range(call.args[1])


def _span(where: Any) -> tuple[int, int]:
    return (where.col_offset, where.end_col_offset) if isinstance(where, ast.AST) else span(where)  # type: ignore[attr-defined]
