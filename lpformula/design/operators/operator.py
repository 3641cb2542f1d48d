"""The record of an operator."""

import ast
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lpformula.design.evaluation.evaluator import Evaluator


@dataclass(frozen=True)
class Operator:
    name: str
    evaluate: Callable[..., Any]
    """Takes the evaluator, then the call and the horizon, or else the values of ``parameters``."""
    parameters: tuple[str, ...] = ()
    usage: str = ""

    def __call__(self, evaluator: "Evaluator", call: ast.Call, horizon: int) -> Any:
        names = self.parameters
        if not names:
            return self.evaluate(evaluator, call, horizon)
        given = dict(zip(names, call.args, strict=False)) | {k.arg: k.value for k in call.keywords}
        if set(given) != set(names) or len(call.args) + len(call.keywords) != len(names):
            raise evaluator.error(f"Wrong arguments. Write {self.usage}.", call)
        return self.evaluate(evaluator, *(evaluator.evaluate(given[n], horizon) for n in names))
