"""Questions about the syntax tree of one expression."""

import ast
from collections.abc import Callable, Iterator

SHIFTS = frozenset({"lag", "lead", "diff"})
HORIZON = "h"
CALLER = "\u01c2"
"""Stands for the ``@`` of a query in front of a name. To Python it is a letter."""


def key(node: ast.AST) -> str:
    """Canonical text: two spellings of one expression have the same key."""
    if "key" not in node.__dict__:
        node.__dict__["key"] = node.id if isinstance(node, ast.Name) else ast.unparse(node)
    return node.__dict__["key"]


def operator(node: ast.AST) -> str | None:
    """The name of the function if ``node`` calls a bare name."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id
    return None


def arguments(node: ast.AST) -> list[ast.expr]:
    return node.args if isinstance(node, ast.Call) else []


def literal(node: ast.AST) -> object:
    return node.value if isinstance(node, ast.Constant) else None


def column_name(node: ast.AST) -> str | None:
    """The name if ``node`` is ``name`` or ``Q("name")``, and no lambda or loop binds it."""
    if isinstance(node, ast.Name):
        return None if is_bound(node) else node.id
    if operator(node) == "Q" and len(arguments(node)) == 1:
        name = literal(arguments(node)[0])
        return name if isinstance(name, str) else None
    return node.__dict__.get("column")  # df.x, once it is known to equal the data's x


def plain_text(node: ast.AST) -> str:
    return column_name(node) or key(node)


def is_bound(node: ast.AST) -> bool:
    return "bound" in node.__dict__


def method_name(node: ast.AST) -> str | None:
    """``name`` if ``node`` calls ``something.name``."""
    return getattr(node.func, "attr", None) if isinstance(node, ast.Call) else None


def is_from_numpy(node: ast.AST) -> bool:
    return isinstance(node, ast.Attribute) and column_name(node.value) == "np"


def unwrap(node: ast.expr) -> ast.expr:
    """``x`` for ``I(x)``."""
    while operator(node) == "I" and len(arguments(node)) == 1:
        node = arguments(node)[0]
    return node


def shift_amount(node: ast.AST) -> int | None:
    """``k`` of a lag, lead or difference, unless it depends on the horizon."""
    amount = literal(arguments(node)[1]) if operator(node) in SHIFTS else None
    return amount if isinstance(amount, int) else None


def operands(node: ast.AST) -> list[ast.AST]:
    """Children that may hold data: not a called name, nor the length of a shift."""
    name = operator(node)
    if name in SHIFTS:
        return [arguments(node)[0]]
    if column_name(node) is not None or isinstance(node, ast.Constant) or is_from_numpy(node):
        return []
    children = list(ast.iter_child_nodes(node))
    return children[1:] if name else children


def walk(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for child in operands(node):
        yield from walk(child)


def variables(node: ast.AST) -> set[str]:
    return {name for part in walk(node) if (name := column_name(part)) is not None}


def moves_with_horizon(node: ast.AST) -> bool:
    if "moves" not in node.__dict__:
        name = operator(node)
        node.__dict__["moves"] = (
            name in ("cum", "ldiff")
            or (name in SHIFTS and shift_amount(node) is None)
            or any(moves_with_horizon(child) for child in operands(node))
        )
    return node.__dict__["moves"]


def dated_parts(
    node: ast.AST, lag: int = 0, horizon: int = 0, amount: Callable[[ast.Call], int] = lambda _: 1
) -> Iterator[tuple[ast.AST, int]]:
    """Every sub-expression with each lag at which it enters (negative for a lead).

    ``amount`` gives the length of a shift that depends on the horizon. The dates that foreign code
    reads are those that its probe left on its inputs as ``delay``; a ``statistic`` has none.
    """
    seen, pending = set(), [(node, lag)]
    while pending:
        part, lag = pending.pop()
        lag += part.__dict__.get("delay", 0)
        if (id(part), lag) not in seen:
            seen.add((id(part), lag))
            yield part, lag
            steps = [] if "statistic" in part.__dict__ else _steps_back(part, horizon, amount)
            pending += [(child, lag + step) for child in operands(part) for step in steps]


def _steps_back(node: ast.AST, horizon: int, amount: Callable[[ast.Call], int]) -> list[int]:
    name = operator(node)
    if isinstance(node, ast.Call) and name in SHIFTS:
        k = amount(node) if (fixed := shift_amount(node)) is None else fixed
        return {"lag": [k], "lead": [-k], "diff": [0, k]}[name]
    if name == "lags":
        return list(ast.literal_eval(arguments(node)[-1]))
    if name == "cum":
        return list(range(-max(horizon, 0), 1))
    return [-horizon, 1] if name == "ldiff" else [0]


def unlagged_variables(node: ast.AST) -> set[str]:
    """Variables that enter at date t or later."""
    dated = ((column_name(part), lag) for part, lag in dated_parts(node))
    return {name for name, lag in dated if name is not None and lag <= 0}


def linear_filter(node: ast.expr) -> tuple[ast.expr, dict[int, float]]:
    """Write an expression as a sum of ``weight * lag(root, k)``: the root, and weights by k."""
    node = unwrap(node)
    scaled = _scaled_operand(node)
    if scaled is not None:
        root, weights = linear_filter(scaled[0])
        return root, {k: weight * scaled[1] for k, weight in weights.items()}
    amount = shift_amount(node)
    if amount is None:
        return node, {0: 1.0}
    root, weights = linear_filter(arguments(node)[0])
    name = operator(node)
    moved = {k + (-amount if name == "lead" else amount): w for k, w in weights.items()}
    if name != "diff":
        return root, moved
    return root, {k: weights.get(k, 0.0) - moved.get(k, 0.0) for k in sorted({*weights, *moved})}


def outcome_filter(node: ast.expr) -> tuple[str, ast.expr, dict[int, float]]:
    """Like :func:`linear_filter`, under the outcome's form: "level", "ldiff" or "cum"."""
    root, weights = linear_filter(node)
    form = operator(root)
    if form not in ("ldiff", "cum") or list(weights) != [0]:
        return "level", root, weights
    root, inner = linear_filter(arguments(root)[0])
    return form, root, {k: weight * weights[0] for k, weight in inner.items()}


def _signed_literal(node: ast.expr) -> object:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        value = literal(node.operand)
        return -value if isinstance(value, int | float) else None
    return literal(node)


def _scaled_operand(node: ast.expr) -> tuple[ast.expr, float] | None:
    if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.USub):
        return node.operand, -1.0
    if isinstance(node, ast.BinOp):
        left, right = _signed_literal(node.left), _signed_literal(node.right)
        if isinstance(node.op, ast.Mult) and isinstance(left, int | float):
            return node.right, float(left)
        if isinstance(node.op, ast.Mult | ast.Div) and isinstance(right, int | float) and right:
            return node.left, float(right) if isinstance(node.op, ast.Mult) else 1 / right
    return None
