"""The table of bootstrap schemes, and the choice among them."""

from lpformula.design.var.columns import NoVarForm
from lpformula.exceptions import EstimationError, LPError
from lpformula.inference.bootstrap import block_bootstrap, cluster_bootstrap
from lpformula.inference.bootstrap.panel_var import scheme as panel_var
from lpformula.inference.bootstrap.request import Reach, Request, Scheme
from lpformula.inference.bootstrap.var import scheme as var

SCHEMES = {
    scheme.name: scheme
    for scheme in (var.SCHEME, block_bootstrap.SCHEME, cluster_bootstrap.SCHEME, panel_var.SCHEME)
}


def run_scheme(name: str, request: Request) -> Reach:
    if name not in SCHEMES:
        return _automatic(request)
    scheme = SCHEMES[name]
    if scheme.refits and request.block_length is not None:
        raise LPError(f'{scheme.title} has no blocks: leave out block_length= or scheme="{name}".')
    try:
        return attempt(scheme, request)
    except NoVarForm as reason:
        raise EstimationError(
            f'{scheme.title} does not apply, because {reason}. Leave out scheme="{name}" to get '
            "the bootstrap that does."
        ) from None


def attempt(scheme: Scheme, request: Request) -> Reach:
    if reason := scheme.obstacle(request.fitted):
        raise NoVarForm(reason)
    return scheme.reach(request)


def _automatic(request: Request) -> Reach:
    fitted = request.fitted
    if fitted.design.calendar.n_entities > 1 or fitted.covariance.name == "cluster":
        return cluster_bootstrap.SCHEME.reach(request)
    if request.block_length is not None:
        return block_bootstrap.SCHEME.reach(request)
    try:
        return attempt(var.LINEAR, request)
    except NoVarForm as reason:
        below, above, text = block_bootstrap.SCHEME.reach(request)
        return below, above, f"{text} {var.SCHEME.title} does not apply, because {reason}."
