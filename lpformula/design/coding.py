"""From terms to numeric columns.

patsy decides how categorical factors are coded, from a stand-in sample that has each level once.
The columns are then formed here, on the whole grid and with missing values kept.
"""

import ast
from collections.abc import Sequence
from itertools import product
from math import prod
from typing import Any

import numpy as np
import pandas as pd
import patsy

from lpformula import options
from lpformula.arrays import Array
from lpformula.data import columns
from lpformula.design import values
from lpformula.design.evaluation.evaluator import Evaluator
from lpformula.design.problem import Role
from lpformula.design.values import Categories
from lpformula.formula import syntax
from lpformula.formula.expressions import MAX_TERMS
from lpformula.formula.spec import Expression, Term

Contrasts = dict[str, tuple[Array, list[str]]]
"""By factor key: a matrix (level, column) and the suffix of each column."""


def read_levels(value: Any) -> list[Any] | None:
    """The levels of a categorical factor; None for a numeric one."""
    if isinstance(value, Categories) and value.levels is not None:
        return list(value.levels)
    data = values.uncoded(value)
    if columns.is_condition(data):
        return [False, True]
    if not isinstance(value, Categories) and not columns.is_categorical(data):
        return None
    found = pd.Categorical(data).categories[: MAX_TERMS + 1].tolist()
    return [int(x) if options.is_whole(x) else x for x in found]


def level_codes(value: Any, levels: list[Any]) -> Array:
    data = pd.Series(values.uncoded(value))
    codes, found = pd.factorize(data)
    places = {label: i for i, label in enumerate(levels)}
    unknown = [label for label in found.tolist() if label not in places]
    if unknown:
        raise ValueError(f"{unknown[0]!r} is not among the levels {options.listing(levels)}")
    return np.array([*(places[label] for label in found.tolist()), -1])[codes]


class TermCoder:
    """Fixes each term's levels and contrasts once, so that all horizons share them."""

    def __init__(self, evaluator: Evaluator, horizon: int) -> None:
        self.evaluator, self._first_horizon = evaluator, horizon
        self._levels: dict[str, list[Any]] = {}
        self._widths: dict[str, int] = {}
        self._codings: dict[tuple[Role, frozenset[str]], list[Contrasts]] = {}

    def learn(self, terms: Sequence[Term], role: Role, beside: Sequence[Term] = ()) -> None:
        """``beside`` are terms already in the regression, which ``terms`` must not repeat."""
        for term in terms:
            for factor in term.factors:
                if factor.key not in self._widths:
                    self._learn_factor(factor)
        widths = {term: self._most_columns(term) for term in terms}
        if widths:
            widest = max(widths, key=widths.__getitem__)
            label = f"The formula, led by {widest.label},"
            values.check_width(label, sum(widths.values()), self.evaluator.size)
        categorical = [term for term in terms if self._categorical(term)]
        if categorical:
            # patsy codes a term against the others that have the same numeric factors.
            families = {self._numeric(term) for term in categorical}
            distinct = {term.identity: term for term in (*beside, *terms)}.values()
            family = [term for term in distinct if self._numeric(term) in families]
            for term, coding in zip(family, self._ask_patsy(family), strict=True):
                self._codings[role, term.identity] = coding

    def _source(self, factor: Expression) -> ast.expr:
        """A lag is of the same kind as its operand."""
        node = factor.node
        return syntax.arguments(node)[0] if syntax.operator(node) == "lag" else node

    def _sample(self, factor: Expression) -> Any:
        with np.errstate(all="ignore"):
            return self.evaluator.remembered(self._source(factor), self._first_horizon)

    def _learn_factor(self, factor: Expression) -> None:
        node, value = factor.node, self._sample(factor)
        if columns.is_dates(value):
            message = f"{factor.label} holds dates. Use trend() for a trend, or fe() for effects."
            raise self.evaluator.error(message, node)
        levels = read_levels(value)
        if levels is not None:
            if not 0 < len(levels) <= MAX_TERMS:
                raise self.evaluator.error(
                    f"{factor.label} must have from 1 to {MAX_TERMS:,} categories to enter as "
                    "dummies. Absorb more with | fe(...).",
                    node,
                )
            self._levels[factor.key] = levels
            if columns.is_categorical(value) and syntax.column_name(self._source(factor)) is None:
                self.evaluator.table.check_labels(value.cat.categories, factor.label, False)
        self._widths[factor.key] = value.shape[1] if isinstance(value, pd.DataFrame) else 1

    def _most_columns(self, term: Term) -> int:
        return prod(len(self._levels.get(f.key, ())) or self._widths[f.key] for f in term.factors)

    def _categorical(self, term: Term) -> list[Expression]:
        return [factor for factor in term.factors if factor.key in self._levels]

    def _numeric(self, term: Term) -> frozenset[str]:
        return term.identity.difference(self._levels)

    def _ask_patsy(self, terms: list[Term]) -> list[list[Contrasts]]:
        factors = {factor.key: factor for term in terms for factor in term.factors}
        length = max(len(self._levels[key]) for key in factors if key in self._levels)
        stand_in: dict[str, Any] = {key: np.zeros(length) for key in factors}
        for key in factors.keys() & self._levels.keys():
            labels = self._levels[key]
            contrast = getattr(self._sample(factors[key]), "contrast", None)
            cells = np.array([labels[i % len(labels)] for i in range(length)], dtype=object)
            stand_in[key] = patsy.builtins.C(cells, contrast, labels)
        asked = [patsy.Term([patsy.LookupFactor(f.key) for f in term.factors]) for term in terms]
        try:
            info = patsy.design_matrix_builders([asked], lambda: iter([stand_in]), 0)[0]
        except Exception as error:
            where = next(factor for factor in factors.values() if factor.key in self._levels)
            reason = getattr(error, "message", error)
            raise self.evaluator.error(
                f"The categories cannot be coded: {reason}", where.node
            ) from None
        return [
            [
                {f.name(): (c.matrix, c.column_suffixes) for f, c in part.contrast_matrices.items()}
                for part in info.term_codings[term]
            ]
            for term in asked
        ]

    def instrument(self, term: Term) -> None:
        """Let a control be coded as before when it takes the role of an instrumented regressor."""
        self._codings["shock", term.identity] = self._codings.get(("control", term.identity), [])

    def _is_impulse(self, term: Term, role: Role) -> bool:
        return role == "shock" and (role, term.identity) not in self._codings

    def _parts(self, term: Term, role: Role) -> list[tuple[list[Expression], Contrasts]]:
        if self._is_impulse(term, role) or not self._categorical(term):
            return [(list(term.factors), {})]
        return [
            ([f for f in term.factors if f.key in coding or f.key not in self._levels], coding)
            for coding in self._codings[role, term.identity]
        ]

    def names(self, term: Term, role: Role) -> list[str]:
        names = []
        for factors, contrasts in self._parts(term, role):
            choices = []
            for factor in factors:
                width = 1 if self._is_impulse(term, role) else self._widths[factor.key]
                numbered = [f"[{i}]" for i in range(width)] if width > 1 else [""]
                suffixes = contrasts[factor.key][1] if factor.key in contrasts else numbered
                choices.append([factor.label + suffix for suffix in suffixes])
            names += [":".join(pick[::-1]) or "Intercept" for pick in product(*choices[::-1])]
        return names

    def values(
        self, term: Term, role: Role, horizon: int, evaluator: Evaluator | None = None
    ) -> list[Array]:
        """The term's columns on the grid, in the order of ``names``."""
        evaluator = evaluator or self.evaluator
        if self._is_impulse(term, role):
            return [evaluator.number(term.factors[0], horizon)]
        result = []
        for pick in self.factor_values(term, role, horizon, evaluator):
            column = pick[0][1] if pick else np.ones(evaluator.size)
            for _, other in pick[1:]:
                column = column * other
            result.append(column)
        return result

    def factor_values(
        self, term: Term, role: Role, horizon: int, evaluator: Evaluator
    ) -> list[list[tuple[Expression, Array]]]:
        """For each of the term's columns, the coded factors of which it is the product."""
        found = {factor.key: evaluator.column(factor, horizon) for factor in term.factors}
        result = []
        for factors, contrasts in self._parts(term, role):
            choices = [self._code(factor, found[factor.key], contrasts) for factor in factors]
            for pick in product(*choices[::-1]):
                result.append(list(zip(factors[::-1], pick, strict=True)))
        return result

    def _code(self, factor: Expression, value: Any, contrasts: Contrasts) -> list[Array]:
        if factor.key not in contrasts:
            value = values.as_number(value)
            return list(value.to_numpy(float).T) if isinstance(value, pd.DataFrame) else [value]
        try:
            codes = level_codes(value, self._levels[factor.key])
        except ValueError as error:
            raise self.evaluator.error(
                f"{error}. Correct the levels or the value.", factor.node
            ) from None
        matrix = contrasts[factor.key][0]
        return list(np.vstack([matrix, np.full(matrix.shape[1], np.nan)]).T[:, codes])
