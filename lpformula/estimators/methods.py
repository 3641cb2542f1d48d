"""The table of methods."""

from typing import Any

from lpformula import options
from lpformula.design.design import Design
from lpformula.design.facts import Needs
from lpformula.estimators import system_gmm
from lpformula.estimators.dynamic_gmm import estimator as dynamic_gmm
from lpformula.estimators.fgls import estimator as fgls
from lpformula.estimators.leave_out import estimator as leave_out
from lpformula.estimators.method import OFFERS, Method
from lpformula.estimators.panel import transforms
from lpformula.exceptions import LPError

_CONTRADICTS = (
    "contradicts the formula: iv() alone decides between OLS and 2SLS. Leave out method=."
)
OLS = Method(
    name="ols",
    needs=Needs.of_least_squares(refuses={"instruments": _CONTRADICTS}),
    offers=frozenset(OFFERS),
    labels=("OLS", "WLS"),
)
TWO_STAGE = Method(
    name="2sls",
    needs=Needs.of_least_squares(refuses={"no_instruments": _CONTRADICTS}),
    offers=frozenset(OFFERS),
    labels=("2SLS", "2SLS"),
)

METHODS = {
    method.name: method
    for method in (
        OLS,
        TWO_STAGE,
        system_gmm.METHOD,
        fgls.METHOD,
        *transforms.METHODS,
        *dynamic_gmm.METHODS,
        leave_out.METHOD,
    )
}


def find_method(design: Design, name: Any) -> Method:
    if name is None:
        return TWO_STAGE if design.spec.instruments else OLS
    if str(name).upper().startswith(("HC", "HAC", "EWC", "CLUSTER")):
        raise LPError(f"method= names the estimator. Write fit(cov_type={name!r}).")
    return METHODS[options.choice("method", name, METHODS)]
