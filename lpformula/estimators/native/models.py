"""One horizon as a real, labelled result of statsmodels or linearmodels."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from lpformula.design.design import Design
from lpformula.design.problem import Problem
from lpformula.estimators.least_squares import solver
from lpformula.estimators.native.covariance import (
    NativeCovariance,
    fit_iv,
    fit_panel,
    fit_statsmodels,
)


@dataclass(frozen=True)
class HorizonDesign:
    """The labelled matrices of one horizon, indexed by the date t of the shock.

    Attributes
    ----------
    endog : Series
        The outcome.
    exog : DataFrame
        All regressors: the controls, then the shocks. Fixed effects are not removed.
    instruments : DataFrame or None
        The excluded instruments of ``iv()``.
    weights : Series or None
    shocks : list of str
        The names of the shocks' columns in ``exog``.
    """

    endog: pd.Series
    exog: pd.DataFrame
    instruments: pd.DataFrame | None
    weights: pd.Series | None
    shocks: list[str]


def without_redundant(problem: Problem, design: Design) -> Problem:
    kept = set(solver.prepare(problem, design).columns)
    return problem.keep_columns([i for i, column in enumerate(problem.columns) if column in kept])


def label(design: Design, problem: Problem) -> HorizonDesign:
    index = design.calendar.index(problem.rows)

    def frame(columns: list[int]) -> pd.DataFrame:
        names = [problem.columns[i].name for i in columns]
        return pd.DataFrame(problem.values[:, columns], index=index, columns=names)

    return HorizonDesign(
        endog=pd.Series(problem.y, index=index, name=design.spec.outcomes[problem.outcome].label),
        exog=frame(problem.regressors),
        instruments=frame(problem.where("instrument")) if problem.is_iv else None,
        weights=None
        if problem.weights is None
        else pd.Series(problem.weights, index, name="weights"),
        shocks=[problem.columns[i].name for i in problem.where("shock")],
    )


def fit_native(design: Design, problem: Problem, covariance: NativeCovariance) -> Any:
    problem = without_redundant(problem, design)
    calendar = design.calendar
    if calendar.is_panel and not problem.is_iv and len(problem.effects) == len(design.effects) <= 2:
        return fit_panel(_panel_ols(design, problem), covariance)
    matrices = label(design, solver.absorb(problem))
    if problem.is_iv:
        return fit_iv(_two_stage(matrices), covariance)
    return fit_statsmodels(_least_squares(matrices), covariance)


def _least_squares(matrices: HorizonDesign) -> Any:
    from statsmodels.regression.linear_model import OLS, WLS

    if matrices.weights is None:
        return OLS(matrices.endog, matrices.exog)
    return WLS(matrices.endog, matrices.exog, matrices.weights)


def _two_stage(matrices: HorizonDesign) -> Any:
    from linearmodels.iv import IV2SLS

    assert matrices.instruments is not None
    controls = matrices.exog.drop(columns=matrices.shocks)
    taken = {name: f"{name} (instrument)" for name in matrices.exog.columns}
    return IV2SLS(
        matrices.endog,
        controls if controls.shape[1] else None,
        matrices.exog[matrices.shocks],
        matrices.instruments.rename(columns=taken),
        weights=matrices.weights,
    )


def _panel_ols(design: Design, problem: Problem) -> Any:
    from linearmodels.panel import PanelOLS

    calendar, matrices = design.calendar, label(design, problem)
    # linearmodels needs numeric time, and orders periods by the codes of the index.
    periods = calendar.periods.codes[problem.rows]
    dates = matrices.endog.index.get_level_values(1)
    is_ordered = dates.dtype.kind in "iufM"
    entities = matrices.endog.index.get_level_values(0)
    index = pd.MultiIndex.from_arrays([entities, dates if is_ordered else periods])
    has_entity = calendar.entities in design.effects
    has_time = calendar.periods in design.effects
    others = {
        term.label: effect.codes[problem.rows]
        for term, effect in zip(design.spec.effects, design.effects, strict=True)
        if effect not in (calendar.entities, calendar.periods)
    }
    return PanelOLS(
        matrices.endog.set_axis(index),
        matrices.exog.set_axis(index),
        weights=None if matrices.weights is None else matrices.weights.set_axis(index),
        entity_effects=has_entity,
        time_effects=has_time,
        other_effects=pd.DataFrame(others, index=index) if others else None,
        check_rank=False,
    )
