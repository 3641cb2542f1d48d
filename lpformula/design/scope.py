"""The caller's variables that a formula reads."""

import copyreg
import io
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from lpformula import options
from lpformula.exceptions import LPError
from lpformula.formula.syntax import CALLER


class Scope(Mapping[str, Any]):
    """Copies each variable when it is first read, so that a later change alters no result."""

    def __init__(self, namespace: Mapping[str, Any]) -> None:
        self._namespace, self._read = namespace, dict[str, Any]()

    def seal(self) -> None:
        """Let go of the variables that were not read."""
        self._namespace = {}

    def __contains__(self, name: Any) -> bool:
        name = str(name).removeprefix(CALLER)
        return name in self._read or name in self._namespace

    def __getitem__(self, name: str) -> Any:
        name = name.removeprefix(CALLER)
        if name not in self._read:
            self._read[name] = private_copy(self._namespace[name])
        return self._read[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._read)

    def __len__(self) -> int:
        return len(self._read)

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, (_pickled(self._read),)


def private_copy(value: Any, depth: int = 4) -> Any:
    if isinstance(value, pd.Index):
        return value.copy(deep=True)
    if isinstance(value, np.ndarray | pd.Series | pd.DataFrame | pd.api.extensions.ExtensionArray):
        return value.copy()
    if depth and type(value) is dict:
        return {key: private_copy(item, depth - 1) for key, item in value.items()}
    if depth and type(value) in (list, tuple) and value and not np.isscalar(value[0]):
        return type(value)(private_copy(item, depth - 1) for item in value)
    return value.copy() if isinstance(value, list | dict | set) else value


def _pickled(variables: dict[str, Any]) -> bytes:
    import cloudpickle  # plain pickle refuses modules, lambdas and local functions

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if type(item).__module__ == "patsy.contrasts":  # plain data, yet they refuse
                return copyreg.__newobj__, (type(item),), vars(item)  # type: ignore[attr-defined]
            return super().reducer_override(item)

    buffer = io.BytesIO()
    Pickler(buffer).dump(variables)
    return buffer.getvalue()


def _restore(stored: bytes) -> Scope:
    import cloudpickle

    scope = Scope({})
    scope._read = cloudpickle.loads(stored)
    return scope


def caller_scope(eval_env: Any, frames_up: int) -> Scope:
    """``eval_env`` is a depth, a mapping or a patsy environment."""
    if isinstance(eval_env, Mapping):
        return Scope(eval_env)
    if not isinstance(eval_env, patsy.EvalEnvironment):
        eval_env = options.whole("eval_env", eval_env)
    try:
        return Scope(patsy.EvalEnvironment.capture(eval_env, reference=frames_up + 1).namespace)
    except ValueError:
        raise LPError(f"eval_env={eval_env} is deeper than the call stack. Use 0 or 1.") from None
