"""The table of operators."""

from lpformula.design.operators import series, shifts, wrappers
from lpformula.design.operators.operator import Operator

OPERATORS: dict[str | None, Operator] = {
    operator.name: operator
    for family in (shifts, series, wrappers)
    for operator in family.OPERATORS
}
