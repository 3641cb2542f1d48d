"""One spelling for each shift, lag and trend, so that their dates can be read from the tree."""

import ast
from typing import TYPE_CHECKING

from lpformula.formula import syntax

if TYPE_CHECKING:
    from lpformula.formula.expressions import ExpressionReader

_PLACES = {
    "lp": "lp() must be a term of its own on the right of ~. To interact the shock, write "
    "lp(I(s * x), h=...), or add s:x to the controls and call response().",
    "chol": "chol() belongs directly inside lp(): lp(chol(a, b, lags=4), h=0:12).",
    "common": "common() must be a term of its own among the controls.",
    **{name: f"{name}() comes after a bar: ... | {name}(...)." for name in ("iv", "fe", "state")},
}
_SHIFTING_METHODS = ("shift", "diff", "pct_change")
_COMPARING_METHODS: dict[str | None, list[type[ast.cmpop]]] = {
    "gt": [ast.Gt],
    "ge": [ast.GtE],
    "lt": [ast.Lt],
    "le": [ast.LtE],
    "eq": [ast.Eq],
    "ne": [ast.NotEq],
    "isin": [ast.In],
    "between": [ast.LtE, ast.LtE],
}
_INCLUSIVE: dict[object, list[type[ast.cmpop]]] = {
    "both": [ast.LtE, ast.LtE],
    "neither": [ast.Lt, ast.Lt],
    "left": [ast.LtE, ast.Lt],
    "right": [ast.Lt, ast.LtE],
}
_COMPREHENSIONS = (ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


class Canonical(ast.NodeTransformer):
    """Evaluates the operators' constants, and turns pandas' methods into operators."""

    def __init__(self, reader: "ExpressionReader") -> None:
        self.reader = reader

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if is_range(node):
            self.reader.refuse_range(node)
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        context = self.reader.context
        if syntax.column_name(node) == syntax.HORIZON and node.id not in context.columns:
            self.reader.reads_callers_h = True
            node.__dict__["moves"] = context.is_query and node.id not in context.scope
        return node

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if syntax.method_name(node) in _SHIFTING_METHODS and (shifted := self._shifting(node)):
            return shifted
        if syntax.method_name(node) in _COMPARING_METHODS and (compared := self._comparison(node)):
            return compared
        name = syntax.operator(node)
        if name in _PLACES:
            raise self.reader.error(_PLACES[name], node)
        if name in syntax.SHIFTS:
            return self._shift(name, node)
        if name == "lags":
            series, orders, choice = self.reader.lags_arguments(node)
            if choice is not None or not orders:
                message = "Inside another expression, lags() needs a fixed order of at least 1."
                raise self.reader.error(message, node)
            listed = ast.Tuple([ast.Constant(k) for k in orders], ast.Load())
            return new_call(name, [*map(self.visit, series), listed], node)
        if name == "trend":
            degree = self._last_argument(node, 0, "degree", "Write trend() or trend(2).")
            value = 1 if degree is None else self.reader.integer(degree, "The degree", 1)
            if value > 10:
                raise self.reader.error("The degree of a trend is at most 10.", node)
            return new_call(name, [ast.Constant(value)], node)
        if name in ("cum", "ldiff") and (len(node.args) != 1 or node.keywords):
            raise self.reader.error(f"{name}() takes one variable, as in {name}(y).", node)
        return self.generic_visit(node)

    def _shift(self, name: str, node: ast.Call) -> ast.AST:
        amount = self._last_argument(node, 1, "k", f"Write {name}(x) or {name}(x, k).")
        if amount is None:
            amount = ast.Constant(1)
        elif syntax.HORIZON not in syntax.variables(amount):
            least = 1 if name == "diff" else 0
            amount = ast.Constant(self.reader.integer(amount, f"k in {name}(x, k)", least))
        self.reader.refuse_range(amount)
        series = self.visit(node.args[0])
        return series if syntax.literal(amount) == 0 else new_call(name, [series, amount], node)

    def _shifting(self, call: ast.Call) -> ast.AST | None:
        """``x.shift(k)``, ``x.diff(k)`` and ``x.pct_change(k)``, also when grouped by entity."""
        assert isinstance(call.func, ast.Attribute)
        given = [*call.args, *(item.value for item in call.keywords)]
        is_plain = len(given) <= 1 and all(item.arg == "periods" for item in call.keywords)
        series = self._ungrouped(call.func.value)
        if not is_plain or series is None or any(map(syntax.is_bound, ast.walk(call))):
            return None
        name, amount = call.func.attr, given[0] if given else ast.Constant(1)
        if (
            syntax.HORIZON not in syntax.variables(amount)
            or syntax.HORIZON in self.reader.context.scope
        ):
            amount = ast.Constant(self.reader.integer(amount, f"The periods of {name}()"))
        self.reader.refuse_range(amount)
        series, k = self.visit(series), syntax.literal(amount)
        is_ahead = isinstance(k, int) and k <= 0
        if isinstance(k, int):
            amount = ast.Constant(abs(k))
        other = (
            new_call("lead" if is_ahead else "lag", [series, amount], call) if k != 0 else series
        )
        if name == "shift":
            return other
        if name == "diff" and not is_ahead:
            return new_call("diff", [series, amount], call)
        change = ast.copy_location(ast.BinOp(series, ast.Sub(), other), call)
        if name == "pct_change":
            change = ast.copy_location(ast.BinOp(change, ast.Div(), other), call)
        return new_call("I", [change], call)

    def _comparison(self, call: ast.Call) -> ast.AST | None:
        """``x.ge(a)`` and the like, so that they read dates and single precision as ``>=`` does."""
        assert isinstance(call.func, ast.Attribute)
        owner, signs = call.func.value, _COMPARING_METHODS[call.func.attr]
        named = sorted(call.keywords, key=lambda item: (item.arg == "inclusive", item.arg))
        given = [*call.args, *(item.value for item in named)]
        if len(signs) == 2 and len(given) == 3 and syntax.literal(given[2]) in _INCLUSIVE:
            signs = _INCLUSIVE[syntax.literal(given.pop())]
        is_bound = any(map(syntax.is_bound, ast.walk(call)))
        if len(given) != len(signs) or self._ungrouped(owner) is not owner or is_bound:
            return None
        first, *rest = map(self.visit, [*given[:-1], owner, given[-1]])
        chain = ast.copy_location(ast.Compare(first, [sign() for sign in signs], rest), call)
        return new_call("I", [chain], call)

    def _ungrouped(self, owner: ast.expr) -> ast.expr | None:
        """The series whose rows a method runs along; None if they are those of other groups."""
        context, base = self.reader.context, owner
        while isinstance(base, ast.Attribute | ast.Subscript):
            base = base.value
        if syntax.method_name(base) == "groupby":
            assert isinstance(base, ast.Call) and isinstance(base.func, ast.Attribute)
            keys = [*base.args, *(item.value for item in base.keywords)]
            names = [
                syntax.column_name(key) for part in keys for key in getattr(part, "elts", [part])
            ]
            is_by_entity = context.entity is not None and names == [context.entity]
            return base.func.value if is_by_entity and base is owner else None
        name = syntax.column_name(base)
        if name is None or name in context.columns:
            return owner
        held = context.scope.get(name)
        is_data = hasattr(type(held), "to_numpy") or hasattr(type(held), "tolist")
        return owner if is_data or isinstance(held, dict | list | tuple) else None

    def _last_argument(self, node: ast.Call, before: int, name: str, usage: str) -> ast.expr | None:
        given = [*node.args[before:], *self.reader.keywords(node, (name,), usage).values()]
        if len(node.args) < before or len(given) > 1:
            raise self.reader.error(f"Wrong number of arguments. {usage}", node)
        return given[0] if given else None


def mark_bound_names(tree: ast.expr) -> None:
    """The argument of a lambda and the variable of a loop are not the columns of their names."""
    for node in ast.walk(tree):
        bound, inside = set(), set()
        if isinstance(node, ast.Lambda):
            bound = {part.arg for part in ast.walk(node.args) if isinstance(part, ast.arg)}
            inside = set(ast.walk(node.body))
        elif isinstance(node, _COMPREHENSIONS):
            targets = (part for loop in node.generators for part in ast.walk(loop.target))
            bound = {part.id for part in targets if isinstance(part, ast.Name)}
            inside = set(ast.walk(node)) - set(ast.walk(node.generators[0].iter))
        for part in inside:
            if isinstance(part, ast.Name) and part.id in bound:
                part.__dict__["bound"] = True


def is_range(node: ast.AST) -> bool:
    return isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor)


def new_call(name: str, arguments: list[ast.expr], at: ast.AST) -> ast.Call:
    return ast.copy_location(ast.Call(ast.Name(name, ast.Load()), arguments, []), at)
