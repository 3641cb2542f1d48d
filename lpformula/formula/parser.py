"""Read ``outcomes ~ lp(shocks, h=a:b) + controls | iv(...) | fe(...) | state(...)``."""

import ast
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from lpformula import options
from lpformula.exceptions import FormulaError
from lpformula.formula import syntax
from lpformula.formula.expressions import ExpressionReader
from lpformula.formula.spec import Context, Expression, Spec, Term
from lpformula.formula.terms import INTERCEPT, fold_terms, read_terms, summands
from lpformula.formula.tokens import (
    Token,
    Tokens,
    call_arguments,
    called_name,
    one_line,
    read_tokens,
    split,
)

_SHAPE = 'A formula reads "y ~ lp(shock, h=0:12) + controls".'
_PARTS = ("iv", "fe", "state")


def parse_formula(formula: str, context: Context) -> Spec:
    text = one_line(formula)
    reader = ExpressionReader(text, context)
    sides = split(read_tokens(text), {"~"})
    if len(sides) != 2 or not sides[0][1] or not sides[1][1]:
        mark = sides[-1][0]
        where = (mark.start, mark.end) if mark else (0, len(text))
        raise FormulaError(f"There must be one ~, with text on both sides. {_SHAPE}", text, where)
    right, parts = _split_parts(reader, sides[1][1])

    pieces = summands(reader, right)
    projections = [tokens for added, tokens in pieces if added and called_name(tokens) == "lp"]
    others = [piece for piece in pieces if piece[1] not in projections]
    controls = fold_terms(reader, others, [INTERCEPT])
    choices = tuple(reader.lag_choices)
    if not projections:
        raise reader.error(f"The formula has no lp() term to name the shock. {_SHAPE}", right)
    if len(projections) > 1:
        message = "There can be only one lp(). List several shocks in it: lp(s1, s2, h=0:12)."
        raise reader.error(message, projections[1])

    spec = Spec(
        text=text,
        outcomes=_read_outcomes(reader, sides[0][1]),
        controls=tuple(sorted(controls, key=lambda term: bool(term.factors))),
        instruments=_read_instruments(reader, parts.get("iv", [])),
        effects=_read_effects(reader, parts.get("fe", [])),
        state=_read_state(reader, parts.get("state", [])),
        lag_choices=choices,
        **_read_projection(reader, projections[0], controls),
    )
    if len(reader.lag_choices) > len(choices):
        raise reader.error("A criterion can choose lags only among the controls.", sides[1][1])
    _check_combinations(reader, spec, parts)
    reader.warn_if_h_is_the_callers(spec.horizons)
    return spec


def parse_condition(
    query: str, context: Context, horizons: Sequence[int]
) -> tuple[str, Expression]:
    """A query in the dialect of ``DataFrame.query``: its text as Python, and the expression."""
    pieces = one_line(query).split("`")
    text = "".join(f"Q({piece!r})" if i % 2 else piece for i, piece in enumerate(pieces))
    respelt = {"&": " and ", "|": " or "}
    for token, following in reversed(list(pairwise([*read_tokens(text), None]))):
        assert token is not None
        if token.text == "=" and token.depth == 0:
            raise FormulaError("Equality is written ==.", text, (token.start, token.end))
        if token.text == "@" and following and following.text not in context.scope:
            if following.text != "np":
                message = f"@{following.text} names a variable of yours, and there is none."
                raise FormulaError(message, text, (token.start, following.end))
            text = text[: token.start] + text[token.end :]
        if token.text in respelt:
            text = text[: token.start] + respelt[token.text] + text[token.end :]
    text = text.strip()
    if not text:
        raise FormulaError('The query is empty. Write a condition such as "year >= 1990".')
    reader = ExpressionReader(text, replace(context, is_query=True))
    condition = reader.expression(reader.parse(read_tokens(text)))
    reader.warn_if_h_is_the_callers(horizons)
    return text, condition


def _split_parts(reader: ExpressionReader, tokens: Tokens) -> tuple[Tokens, dict[str, Tokens]]:
    (_, right), *rest = split(tokens, {"|"})
    if not right:
        raise reader.error(f"lp() must come before the first bar. {_SHAPE}", tokens[:1])
    parts: dict[str, Tokens] = {}
    for bar, part in rest:
        name = called_name(part)
        if name not in _PARTS:
            hint = options.suggestion(name, _PARTS) if name else ""
            raise reader.error(
                f"Each bar is followed by one of iv(...), fe(...) and state(...).{hint} "
                "Controls come before the first bar.",
                part or [bar],  # type: ignore[list-item]
            )
        if name in parts:
            raise reader.error(f"{name}() appears twice. List everything in one.", part)
        if not call_arguments(part):
            raise reader.error(f"{name}() is empty. Name a variable in it, or remove it.", part)
        parts[name] = part
    return right, parts


def _read_outcomes(reader: ExpressionReader, tokens: Tokens) -> tuple[Expression, ...]:
    outcomes = []
    for _, piece in split(tokens, {"+"}):
        if not piece:
            raise reader.error("An outcome is missing beside a +.", tokens)
        node = reader.parse(piece)
        is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)
        if is_sum or isinstance(node, ast.Tuple):
            message = "Join several outcomes with a plain +, and put sums and differences in I()."
            raise reader.error(message, piece)
        outcomes.append(reader.expression(node))
    return _distinct(reader, outcomes)


def _distinct(reader: ExpressionReader, expressions: list[Expression]) -> tuple[Expression, ...]:
    for i, expression in enumerate(expressions):
        if expression in expressions[:i]:
            raise reader.error(f"{expression.label} is listed twice. Remove one.", expression.node)
    return tuple(expressions)


def _read_projection(
    reader: ExpressionReader, tokens: Tokens, controls: list[Term]
) -> dict[str, Any]:
    usage = "Write lp(shock, h=0:12), with size= if the dose is not 1."
    call = reader.parse(tokens)
    assert isinstance(call, ast.Call)
    keywords = reader.keywords(call, ("h", "size"), usage)
    if "h" not in keywords or not call.args:
        raise reader.error(f"lp() needs a shock and the horizons h=. {usage}", tokens)
    size = 1.0
    if "size" in keywords:
        size = reader.constant(keywords["size"], 'a number or "sd".')
        if not (
            (options.is_number(size) and size != 0) or (isinstance(size, str) and size == "sd")
        ):
            message = f'size must be a number other than 0, or "sd", not {size!r}.'
            raise reader.error(message, keywords["size"])
    nodes, var_lags = call.args, None
    if len(nodes) == 1 and isinstance(nodes[0], ast.Call) and syntax.operator(nodes[0]) == "chol":
        var_lags = _read_var_lags(reader, nodes[0], controls)
        nodes = nodes[0].args
    for node in nodes:
        reader.warn_if_sum(node, "lp")
    shocks = [shock for node in nodes for shock in reader.expand(node)]
    if not shocks:
        raise reader.error(f"There is no shock. {usage}", tokens)
    reads_h = reader.reads_callers_h  # h=0:h can only mean the caller's
    horizons = reader.integers(keywords["h"], "the horizons", first=0)
    reader.reads_callers_h = reads_h
    return {
        "shocks": _distinct(reader, shocks),
        "horizons": horizons,
        "size": size,
        "var_lags": var_lags,
    }


def _read_var_lags(reader: ExpressionReader, call: ast.Call, controls: list[Term]) -> int:
    usage = "Write chol(a, b, c, lags=4)."
    keywords = reader.keywords(call, ("lags",), usage)
    if "lags" in keywords:
        return reader.integer(keywords["lags"], "lags", least=0)
    longest = max((factor.outer_lag for term in controls for factor in term.factors), default=0)
    if not longest:
        message = "No control is lagged, so chol() needs the order of its VAR."
        raise reader.error(f"{message} {usage}", call)
    return longest


def _read_instruments(reader: ExpressionReader, tokens: Tokens) -> tuple[Term, ...]:
    terms: list[Term] = []
    for argument in call_arguments(tokens):
        if _is_interaction(argument):
            terms += read_terms(reader, argument)
        else:
            node = reader.parse(argument)
            reader.warn_if_sum(node, "iv")
            terms += [Term((factor,)) for factor in reader.expand(node)]
    if tokens and not terms:
        raise reader.error("iv() holds no instrument. Use at least one lag.", tokens)
    return tuple({term.identity: term for term in terms}.values())


def _is_interaction(tokens: list[Token]) -> bool:
    return len(split(tokens, {":"})) > 1


def _read_effects(reader: ExpressionReader, tokens: Tokens) -> tuple[Term, ...]:
    terms = [term for part in call_arguments(tokens) for term in read_terms(reader, part)]
    if any(not term.factors or term.moves or term.common for term in terms):
        raise reader.error("fe() takes columns and their interactions: fe(a, b:c).", tokens)
    return tuple({term.identity: term for term in terms}.values())


def _read_state(reader: ExpressionReader, tokens: Tokens) -> Expression | None:
    arguments = call_arguments(tokens)
    if len(arguments) > 1:
        message = "state() takes one variable. Combine several into one categorical column."
        raise reader.error(message, tokens)
    state = reader.expression(reader.parse(arguments[0])) if arguments else None
    if state is not None and state.moves:
        raise reader.error("The state cannot depend on the horizon. Date it t or earlier.", tokens)
    return state


def _check_combinations(reader: ExpressionReader, spec: Spec, parts: dict[str, Tokens]) -> None:
    if spec.var_lags is not None and spec.instruments:
        message = "chol() and iv() are two ways to identify the same shock. Keep one."
        raise reader.error(message, parts["iv"])
    for shock in spec.shocks:
        if spec.var_lags is not None and shock.moves:
            raise reader.error(
                "chol() takes variables dated t. For a multiplier, instrument cum(g) with the "
                "variable that comes first: lp(cum(g), h=...) + ... | iv(g).",
                shock.node,
            )
