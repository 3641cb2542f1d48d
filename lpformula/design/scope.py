"""The caller's variables that a formula uses."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from lpformula import options
from lpformula.exceptions import LPError

_NAME = re.compile(r"[^\W\d]\w*")


class Scope(dict[str, Any]):
    """Copied when the model is made, so that a later change to a variable changes no result."""

    def __reduce__(self) -> tuple[Any, ...]:
        import cloudpickle  # plain pickle refuses modules, lambdas and local functions

        return _restore, (cloudpickle.dumps(dict(self)),)


def _restore(stored: bytes) -> Scope:
    import cloudpickle

    return Scope(cloudpickle.loads(stored))


def caller_namespace(eval_env: Any, frames_up: int) -> Mapping[str, Any]:
    """``eval_env`` is a depth, a mapping or a patsy environment."""
    if isinstance(eval_env, Mapping):
        return eval_env
    if not isinstance(eval_env, patsy.EvalEnvironment):
        options.whole("eval_env", eval_env)
    try:
        return patsy.EvalEnvironment.capture(eval_env, reference=frames_up + 1).namespace
    except ValueError:
        raise LPError(f"eval_env={eval_env} is deeper than the call stack. Use 0 or 1.") from None


def capture(namespace: Mapping[str, Any], *texts: object) -> Scope:
    names = {name for text in texts if isinstance(text, str) for name in _NAME.findall(text)}
    found = {name: namespace[name] for name in names if name in namespace}
    return Scope(
        (name, value.copy() if isinstance(value, np.ndarray | pd.Series | list | dict) else value)
        for name, value in found.items()
    )
