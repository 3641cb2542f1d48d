"""The impulse responses of a statsmodels VAR, on the scale of a local projection."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from lpformula import options
from lpformula.exceptions import LPError
from lpformula.formula import syntax
from lpformula.formula.spec import Expression, Spec
from lpformula.results.labels import Labels


def is_var(item: Any) -> bool:
    """Whether it is a fitted VAR, SVAR or VECM, or what the ``irf()`` of one returns."""
    return hasattr(item, "irfs") or (hasattr(item, "irf") and hasattr(item, "ma_rep"))


def var_frame(
    var: Any, spec: Spec, labels: Labels, shock_size: Mapping[str, float], cumulative: int
) -> pd.DataFrame:
    """Orthogonalised responses, scaled so that each shock moves its variable by the same dose.

    ``cumulative`` is how many running sums the local projection's responses have been through.
    """
    analysis = var if hasattr(var, "irfs") else var.irf(1)
    names = [str(name) for name in analysis.model.names]
    _check_shocks(spec, names)
    horizons = np.array([h for h in labels.horizons if h >= 0])
    responses = analysis.model.ma_rep(max(1, *labels.horizons)) @ analysis.P
    outcomes = {outcome.label: _variable(outcome, names) for outcome in spec.outcomes}
    frames = []
    for outcome, shock in dict.fromkeys(path[:2] for path in labels.paths):
        variable, is_sum = outcomes.get(outcome, (None, False))
        if variable in names and shock in names and len(horizons):
            column = names.index(shock)
            path = responses[:, names.index(variable), column]
            path = path * shock_size[shock] / responses[0, column, column]
            for _ in range(cumulative + is_sum):
                path = path.cumsum()
            named = {"outcome": outcome, "shock": shock, "state": None, "horizon": horizons}
            frames.append(pd.DataFrame({**named, "estimate": path[horizons]}))
    if not frames:
        raise LPError(
            f"The VAR has none of the plotted responses. Its variables are {options.listing(names)}"
            ": fit it on a DataFrame whose columns are named like the outcome and the shock."
        )
    return pd.concat(frames, ignore_index=True)


def _variable(outcome: Expression, names: list[str]) -> tuple[str | None, bool]:
    """The VAR's name for an outcome, and whether the outcome is its running sum."""
    form = syntax.operator(outcome.node)
    if outcome.label in names or form not in ("ldiff", "cum"):
        return outcome.label, False
    (inner,) = syntax.arguments(outcome.node)
    return syntax.column_name(inner) or syntax.key(inner), form == "cum"


def _check_shocks(spec: Spec, names: list[str]) -> None:
    order = [shock.label for shock in spec.shocks if shock.label in names]
    if spec.var_lags is not None and order != [name for name in names if name in order]:
        raise LPError(
            "The VAR orders its variables differently from chol(), so its shocks are other shocks. "
            f"Fit it on data[{order!r}]."
        )
