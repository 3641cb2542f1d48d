"""The algebra of terms: ``+``, ``-``, ``:``, ``*``, ``/`` and ``**``.

patsy expands each summand that has operators, with a placeholder for every expression, so that
``lags(x, 2):w`` distributes over the lags. The outermost sum is folded here, because patsy recurses
once per summand.
"""

import ast
import re
from dataclasses import replace
from itertools import groupby

from patsy import ModelDesc, PatsyError

from lpformula.exceptions import AmbiguousFormulaWarning, warn
from lpformula.formula.expressions import MAX_TERMS, ExpressionReader
from lpformula.formula.spec import Expression, Term
from lpformula.formula.tokens import Token, Tokens, call_arguments, called_name

INTERCEPT = Term(())
_OPERATORS = {"+", "-", ":", "*", "/", "**"}


def summands(reader: ExpressionReader, tokens: Tokens) -> list[tuple[bool, list[Token]]]:
    """The pieces of the outermost sum, each with whether it is added or removed."""
    pieces: list[tuple[bool, list[Token]]] = [(True, [])]
    for token in tokens:
        if token.text not in ("+", "-") or token.depth > tokens[0].depth:
            pieces[-1][1].append(token)
        elif pieces[-1][1]:
            pieces.append((token.text == "+", []))
        else:
            pieces[-1] = (pieces[-1][0] == (token.text == "+"), [])
    if not pieces[-1][1]:
        raise reader.error("A term is missing after this sign.", tokens[-1:])
    return pieces


def fold_terms(
    reader: ExpressionReader, pieces: list[tuple[bool, list[Token]]], start: list[Term]
) -> list[Term]:
    terms = {term.identity: term for term in start}
    for added, tokens in pieces:
        found, drops_intercept = _expand_summand(reader, tokens)
        if drops_intercept and added:
            terms.pop(INTERCEPT.identity, None)
        elif drops_intercept:
            terms.setdefault(INTERCEPT.identity, INTERCEPT)
        for term in found:
            if not added:
                terms.pop(term.identity, None)
            elif term.identity in terms:
                terms[term.identity] = _merge(terms[term.identity], term)
            else:
                terms[term.identity] = term
        if len(terms) > MAX_TERMS:
            raise reader.error(f"The formula exceeds the limit of {MAX_TERMS:,} terms.", tokens)
    return list(terms.values())


def read_terms(reader: ExpressionReader, tokens: Tokens) -> list[Term]:
    return fold_terms(reader, summands(reader, tokens), [])


def _merge(first: Term, second: Term) -> Term:
    """A term written twice is common if either is, and optional only if both are."""
    kept = second if first.chosen_lags and not second.chosen_lags else first
    return replace(kept, common=first.common or second.common)


def _expand_summand(reader: ExpressionReader, tokens: Tokens) -> tuple[list[Term], bool]:
    """The terms of one summand, and whether it removes the intercept."""
    if called_name(tokens) == "common":
        inner = [term for part in call_arguments(tokens) for term in read_terms(reader, part)]
        if not inner:
            raise reader.error("common() needs terms, as in common(1, trend()).", tokens)
        return [replace(term, common=True) for term in inner], False
    parts = _split_operators(tokens)
    if len(parts) == 1 and not _is_number(tokens):
        return [Term((factor,)) for factor in reader.expand(reader.parse(tokens))], False

    factors: dict[str, Expression] = {}
    names: dict[str, str] = {}
    words = []
    for is_expression, part in parts:
        if not is_expression or _is_number(part):
            words += [token.text for token in part]
            continue
        expanded = reader.expand(reader.parse(part))
        if not expanded:
            raise reader.error("An interaction needs at least one lag.", part)
        for factor in expanded:
            factors.setdefault(names.setdefault(factor.key, f"f{len(names)}"), factor)
        words.append(_balanced_sum([names[factor.key] for factor in expanded]))
    code = " ".join(words)
    try:
        if _most_terms(ast.parse(code.replace(":", "@"), mode="eval").body) > MAX_TERMS:
            raise reader.error(f"This expands past the limit of {MAX_TERMS:,} terms.", tokens)
        expansion = ModelDesc.from_formula(f"0 + {code}").rhs_termlist
        with_intercept = ModelDesc.from_formula(f"1 + {code}").rhs_termlist
    except (PatsyError, SyntaxError, RecursionError) as error:
        reason = error.message if isinstance(error, PatsyError) else "an operand is missing"
        message = f"These terms cannot be expanded: {reason}. Put arithmetic inside I()."
        raise reader.error(message, tokens) from None
    if re.search(r"\bf\d+ \*\*", code):
        warn(
            "Among the controls, x**2 is x interacted with itself, which is x alone. For the "
            "square, write I(x**2).",
            AmbiguousFormulaWarning,
        )
    terms = [Term(tuple(factors[factor.code] for factor in term.factors)) for term in expansion]
    return terms, all(term.factors for term in with_intercept)


def _is_number(tokens: Tokens) -> bool:
    return len(tokens) == 1 and tokens[0].text.lstrip(".")[:1].isdigit()


def _split_operators(tokens: Tokens) -> list[tuple[bool, list[Token]]]:
    """Runs of Python code (True) between formula operators and grouping brackets (False)."""
    marked = []
    code_depth: int | None = None
    for i, token in enumerate(tokens):
        is_formula = token.text in {*_OPERATORS, ")"} or _opens_group(tokens[i:])
        if code_depth is None and not is_formula:
            code_depth = token.depth
        elif code_depth is not None:
            is_operator = token.depth == code_depth and token.text in _OPERATORS
            if is_operator or token.depth < code_depth:
                code_depth = None
        marked.append((code_depth is not None, token))
    return [(kind, [token for _, token in run]) for kind, run in groupby(marked, lambda m: m[0])]


def _opens_group(tokens: Tokens) -> bool:
    """Whether a bracket groups terms, rather than starting code as in ``(x > 0).astype(int)``."""
    if tokens[0].text != "(":
        return False
    beside = (token.text for token in tokens[1:] if token.depth <= tokens[0].depth)
    next(beside)
    return next(beside, ")") in {*_OPERATORS, ")"}


def _balanced_sum(names: list[str]) -> str:
    half = len(names) // 2
    return f"({_balanced_sum(names[:half])} + {_balanced_sum(names[half:])})" if half else names[0]


def _most_terms(node: ast.expr) -> int:
    """An upper bound on the expansion, known before patsy spends time on it."""
    if not isinstance(node, ast.BinOp):
        return _most_terms(node.operand) if isinstance(node, ast.UnaryOp) else 1
    left, right = _most_terms(node.left), _most_terms(node.right)
    if isinstance(node.op, ast.Pow):
        power = node.right.value if isinstance(node.right, ast.Constant) else 1
        bound = min(left ** min(power, 20), 2**left) if isinstance(power, int) else left
    elif isinstance(node.op, ast.MatMult):
        bound = left * right
    else:
        bound = left + right + (left * right if isinstance(node.op, ast.Mult) else 0)
    return min(bound, MAX_TERMS + 1)
