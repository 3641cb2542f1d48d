"""From ``cov_type`` and ``cov_kwds`` to a covariance estimator, with its defaults and cautions."""

from collections.abc import Mapping, Sequence
from typing import Any

from lpformula import options
from lpformula.design.common_shocks import has_common_shock
from lpformula.design.design import Design
from lpformula.estimators.method import Method
from lpformula.exceptions import (
    DataError,
    EstimationError,
    LPError,
)
from lpformula.inference.covariance import kernels
from lpformula.inference.covariance.autocorrelation import Cosine, Kernel
from lpformula.inference.covariance.base import Covariance
from lpformula.inference.covariance.entity_or_period import EntityOrPeriod
from lpformula.inference.covariance.homoskedastic import Classical, PanelCorrected
from lpformula.inference.covariance.sandwich import Clustered, Heteroskedastic

_MOST_BECK_KATZ_ENTITIES = 2_000
_KERNEL_KEYS = ("maxlags", "kernel", "prewhite", "use_correction")
_HC = ("HC0", "HC1", "HC2", "HC3")
_KEYS: dict[str, Sequence[str]] = {
    "HAC": _KERNEL_KEYS,
    "nonrobust": ("use_correction",),
    **dict.fromkeys(_HC, ()),
    "EWC": ("terms", "use_correction"),
    "driscoll-kraay": _KERNEL_KEYS,
    "cluster": ("groups", "use_correction"),
    "panel-corrected": ("use_correction",),
    "entity-or-period": (),
}


def choose_covariance(
    design: Design,
    method: Method,
    cov_type: Any,
    cov_kwds: Any,
    use_t: Any,
    horizons: Sequence[int],
) -> Covariance:
    calendar = design.calendar
    common_shock = has_common_shock(design)
    reason = ""
    if cov_type is None:
        cov_type, reason = _default(design, method, common_shock)
    name = options.choice("cov_type", cov_type, list(_KEYS))
    if cov_kwds is not None and not isinstance(cov_kwds, Mapping):
        raise LPError(f'cov_kwds must be a dictionary such as {{"maxlags": 4}}, not {cov_kwds!r}.')
    given = dict(cov_kwds or {})
    options.known_keys(f"cov_kwds for cov_type={name!r}", given, _KEYS[name])
    _check_applies(design, method, name)

    corrects = name in ("nonrobust", "HC1", "cluster") and not method.large_sample
    corrects = options.flag("use_correction", given.get("use_correction", corrects))
    if use_t is None:
        use_t = (
            name in ("EWC", "entity-or-period")
            or (name == "cluster" and not method.large_sample)
            or (name == "nonrobust" and corrects)
        )
    shared: dict[str, Any] = {
        "name": name,
        "calendar": calendar,
        "use_t": options.flag("use_t", use_t),
        "use_correction": corrects,
        "common_shock": common_shock,
        "whole_entities": method.whole_entities,
        "reason": reason,
    }
    if name in ("HAC", "driscoll-kraay"):
        kernel = given.get("kernel", "bartlett")
        kernel = "quadratic-spectral" if isinstance(kernel, str) and kernel == "qs" else kernel
        return Kernel(
            **shared,
            by_period=name == "driscoll-kraay" or calendar.n_entities == 1,
            kernel=options.choice("kernel", kernel, kernels.KERNELS),
            maxlags=read_maxlags(given.get("maxlags"), horizons, calendar.n_periods),
            prewhite=options.flag("prewhite", given.get("prewhite", False)),
        )
    if name == "EWC":
        terms = None if given.get("terms") is None else options.whole("terms", given["terms"], 1)
        return Cosine(**shared, by_period=True, terms=terms)
    if name == "entity-or-period":
        return _clustered(EntityOrPeriod, design, None, shared)
    if name == "cluster":
        clustered = _clustered(Clustered, design, given.get("groups"), shared)
        if method.whole_entities and not all(
            calendar.entities.within(g, design.base) for g in clustered.groups
        ):
            raise EstimationError(
                f"{method.subject} needs each entity inside one cluster. Cluster by the entity, "
                "or by groups of entities."
            )
        return clustered
    return {"nonrobust": Classical, "panel-corrected": PanelCorrected}.get(name, Heteroskedastic)(
        **shared
    )


def _default(design: Design, method: Method, common_shock: bool) -> tuple[str, str]:
    calendar = design.calendar
    if not calendar.is_panel:
        return "HAC", ""
    if method.default_covariance:
        return method.default_covariance, f"it covers best with {method.subject}"
    if method.whole_entities:
        return "cluster", f"{method.subject} treats entities as independent"
    if common_shock:
        source = "the shock or its instrument" if design.spec.instruments else "the shock"
        return "driscoll-kraay", f"{source} is the same for all entities"
    observed = design.rows_with_shocks()
    periods, entities = (
        groups.present(observed) for groups in (calendar.periods, calendar.entities)
    )
    if periods >= entities:
        return "driscoll-kraay", f"T = {periods} periods is at least N = {entities} entities"
    return "cluster", f"N = {entities} entities exceeds T = {periods} periods"


def _check_applies(design: Design, method: Method, name: str) -> None:
    calendar = design.calendar
    allowed, why = method.covariances or (list(_KEYS), "")
    if name not in allowed:
        raise EstimationError(
            f"cov_type={name!r} does not apply to {method.subject}: {why}. Choose from "
            f"{options.listing(allowed)}."
        )
    if name in ("driscoll-kraay", "panel-corrected", "entity-or-period") and not calendar.is_panel:
        raise EstimationError(
            f'cov_type={name!r} is for panels. Pass entity= to lp(), or use cov_type="HAC".'
        )
    if name == "panel-corrected" and calendar.n_entities > _MOST_BECK_KATZ_ENTITIES:
        raise EstimationError(
            f"Panel-corrected errors estimate a covariance for each pair of the "
            f'{calendar.n_entities:,} entities. Use cov_type="driscoll-kraay" or "cluster".'
        )


def read_maxlags(maxlags: Any, horizons: Sequence[int], periods: int) -> Any:
    if maxlags is None or (isinstance(maxlags, str) and maxlags == "auto"):
        return maxlags
    if not callable(maxlags):
        return _bandwidth("maxlags", maxlags, periods)
    try:  # evaluated now, since a lambda cannot be pickled
        chosen = {h: maxlags(h) for h in horizons}
    except Exception as error:
        message = f"maxlags must be a function of one argument that works at every h: {error}."
        raise LPError(message) from None
    return {h: _bandwidth(f"maxlags({h})", lags, periods) for h, lags in chosen.items()}


def _bandwidth(name: str, lags: Any, periods: int) -> int:
    if not options.is_whole(lags) or not 0 <= lags < periods:
        raise LPError(
            f"{name} must be a whole number from 0 to {periods - 1}, not {lags!r}. maxlags may "
            'also be a function of h, or "auto".'
        )
    return int(lags)


def _clustered(
    kind: type[Clustered], design: Design, groups: Any, shared: dict[str, Any]
) -> Clustered:
    table = design.table
    if groups is None and not design.calendar.is_panel:
        raise LPError('cov_type="cluster" needs cov_kwds={"groups": "column"}, or a panel.')
    found: list[tuple[str, Any, Any]]
    if groups is None:
        name = "entity" if table.entity_name is None else str(table.entity_name)
        found = [(name, design.calendar.entities, None)]
    else:
        names = list(groups) if isinstance(groups, list | tuple) else [groups]
        if len(names) not in (1, 2) or not all(isinstance(name, str) for name in names):
            raise LPError("groups takes one column name or two. Add the labels to the data first.")
        found = [(name, *table.groups(name)) for name in names]
    for name, _, known in found:
        if known is not None and (design.base & ~known).any():
            where = design.calendar.describe(int((design.base & ~known).argmax()))
            raise DataError(
                f"The cluster {name!r} is missing at {where}. Fill it in, or use subset=."
            )
    labels, clusters, _ = zip(*found, strict=True)
    return kind(
        **shared, groups=clusters, group_names=labels, rows=design.base, effects=design.effects
    )
