"""A formula as Python tokens that remember their place and their depth in brackets."""

import io
import keyword
import tokenize
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from lpformula.exceptions import FormulaError

MAX_LENGTH = 20_000
MAX_NESTING = 40

_CLOSING = {"(": ")", "[": "]", "{": "}"}
_LAYOUT = {tokenize.NEWLINE, tokenize.NL, tokenize.INDENT, tokenize.DEDENT, tokenize.ENDMARKER}
_QUOTE_HINT = 'Write an unusual column name as Q("name").'
_NOT_PYTHON = {
    "^": "^ is not an operator here. Write I(x**2) for a power, and a:b for an interaction.",
    "`": f"Backticks are not part of the formula language. {_QUOTE_HINT}",
    "$": f"$ cannot appear in a formula. {_QUOTE_HINT}",
    "?": f"? cannot appear in a formula. {_QUOTE_HINT}",
}


@dataclass(frozen=True)
class Token:
    text: str
    start: int
    end: int
    depth: int
    """Brackets open around the token. A bracket itself counts as outside its pair."""
    is_range_colon: bool = False
    """A colon that Python would not accept, as in ``h=0:20``."""


Tokens = Sequence[Token]


def span(tokens: Tokens) -> tuple[int, int]:
    return tokens[0].start, tokens[-1].end


def one_line(formula: object) -> str:
    if not isinstance(formula, str):
        raise FormulaError(
            f'The formula must be text such as "y ~ lp(x, h=0:12)", not {type(formula).__name__}. '
            "The call is lp(formula, data)."
        )
    if len(formula) > MAX_LENGTH:
        raise FormulaError(
            f"The formula has {len(formula):,} characters; the limit is {MAX_LENGTH:,}. "
            "Shorten it with lags(), C() or fe()."
        )
    return "".join(" " if character.isspace() else character for character in formula).strip()


def read_tokens(text: str) -> list[Token]:
    tokens: list[Token] = []
    opened: list[tuple[Token, bool]] = []  # each open bracket, and whether Python owns its colons
    lambdas = 0
    for word, start, end in _python_tokens(text):
        if word in _NOT_PYTHON:
            raise FormulaError(_NOT_PYTHON[word], text, (start, end))
        if word.startswith("#"):
            raise FormulaError(
                f"A formula cannot hold a comment. {_QUOTE_HINT}", text, (start, end)
            )
        if word in _CLOSING.values() and (not opened or _CLOSING[opened.pop()[0].text] != word):
            raise FormulaError(f"This {word} closes no matching bracket.", text, (start, end))
        is_range = word == ":" and bool(opened) and not opened[-1][1] and not lambdas
        lambdas += (word == "lambda") - (word == ":" and lambdas > 0)
        token = Token(word, start, end, len(opened), is_range)
        if word in _CLOSING:
            subscript = word == "[" and bool(tokens) and _ends_value(tokens[-1].text)
            opened.append((token, word == "{" or subscript))
            if len(opened) > MAX_NESTING:
                message = f"Brackets are nested deeper than the limit of {MAX_NESTING}."
                raise FormulaError(f"{message} Compute a column first.", text, (start, end))
        tokens.append(token)
    if opened:
        raise FormulaError("This bracket is never closed.", text, span([opened[-1][0]]))
    return tokens


def _ends_value(word: str) -> bool:
    return word[-1] in ")]'\"" or (word.isidentifier() and not keyword.iskeyword(word))


def _python_tokens(text: str) -> list[tuple[str, int, int]]:
    found = []
    try:
        for token in tokenize.generate_tokens(io.StringIO(text).readline):
            if token.type not in _LAYOUT and token.string.strip():
                found.append((token.string, token.start[1], token.end[1]))
    except (tokenize.TokenError, SyntaxError, ValueError):
        start = found[-1][2] if found else 0
        if text[start:].strip():  # otherwise a bracket is open, which the caller reports
            message = f"The text from here on cannot be read. Is a quote left open? {_QUOTE_HINT}"
            raise FormulaError(message, text, (start, len(text))) from None
    return found


def split(tokens: Tokens, marks: Collection[str]) -> list[tuple[Token | None, list[Token]]]:
    """Cut at the outermost ``marks``. Each piece comes with the mark before it."""
    pieces: list[tuple[Token | None, list[Token]]] = [(None, [])]
    for token in tokens:
        if token.text in marks and token.depth == tokens[0].depth:
            pieces.append((token, []))
        else:
            pieces[-1][1].append(token)
    return pieces


def called_name(tokens: Tokens) -> str | None:
    """``name`` if the tokens are exactly ``name(...)``."""
    if len(tokens) < 3 or tokens[1].text != "(":
        return None
    outermost = sum(token.depth == tokens[0].depth for token in tokens)
    return tokens[0].text if outermost == 3 and tokens[-1].text == ")" else None


def call_arguments(tokens: Tokens) -> list[list[Token]]:
    return [piece for _, piece in split(tokens[2:-1], {","}) if piece]
