"""The VAR wild bootstrap of a local projection's t statistics."""

from dataclasses import dataclass

import numpy as np

from lpformula import parallel
from lpformula.arrays import Array
from lpformula.design.var.columns import NoVarForm, Projection, VarForm, stack
from lpformula.exceptions import SerialCorrelationWarning, warn
from lpformula.inference.bootstrap.draws import Draws
from lpformula.inference.bootstrap.var.process import VarProcess, fit_process
from lpformula.inference.bootstrap.var.recursive import Orthogonaliser
from lpformula.inference.bootstrap.var.refit import Run, nested_runs, refit

_CELLS_IN_CACHE = 60_000
_CELLS_IN_MEMORY = 4_000_000
_PORTMANTEAU_LAGS = 4
_PORTMANTEAU_LIMIT = 13.28  # the 99% point of chi-square with 4 degrees of freedom


@dataclass(frozen=True)
class Statistic:
    """Linear combinations of the coefficients, numbered by regression, then by shock."""

    form: Projection
    runs: list[Run]
    weights: Array
    orthogonalise: Orthogonaliser | None

    @classmethod
    def of(
        cls, form: Projection, weights: Array, orthogonalise: Orthogonaliser | None = None
    ) -> "Statistic":
        is_needed = weights.any(axis=0).reshape(len(form.regressions), -1)
        runs = [run for run in nested_runs(form) if is_needed[run.members].any()]
        return cls(form, runs, weights, orthogonalise)

    @property
    def draws_at_once(self) -> int:
        cells = max(run.used.size for run in self.runs) * len(self.form.shocks)
        return max(1, _CELLS_IN_CACHE // cells)

    def sample_errors(self, paths: Array, estimates: Array) -> Array | None:
        """The standard errors in the observed sample; None unless it gives these estimates."""
        try:
            rebuilt, (errors,) = self(paths[None])
        except np.linalg.LinAlgError:
            raise NoVarForm("its lags are collinear at some horizons") from None
        is_same = np.abs(self.weights @ (rebuilt[0] - estimates)) <= 1e-3 * errors
        return errors if is_same.all() else None

    def __call__(self, paths: Array) -> tuple[Array, Array]:
        """The coefficients, and the HC3 standard errors of the combinations, by draw."""
        shape = (len(paths), len(self.form.regressions), len(self.form.shocks))
        mixes = np.count_nonzero(self.weights, axis=1).max() > 1
        needs_dates = mixes or self.orthogonalise is not None
        estimates = np.zeros(shape)
        influence: Array = np.zeros((*shape, paths.shape[-1] if needs_dates else 1))
        for run in self.runs:
            estimates[:, run.members], own = refit(self.form, run, paths)
            if needs_dates:
                dated = np.zeros((*own.shape[:-1], paths.shape[-1]))
                dated[..., run.dates] = own
                influence[:, run.members] = dated
            else:
                influence[:, run.members] = _length(own)[..., None]
        if self.orthogonalise is not None:
            estimates, influence = self.orthogonalise(paths, estimates, influence)
        influence = influence.reshape(len(paths), -1, influence.shape[-1])
        if mixes:
            errors = _length(self.weights @ influence)
        else:
            errors = _length(influence) @ np.abs(self.weights).T
        return estimates.reshape(len(paths), -1), errors


def _length(influence: Array) -> Array:
    return np.sqrt(np.einsum("...t,...t->...", influence, influence))


def var_statistics(
    form: VarForm,
    estimates: Array,
    weights: Array,
    target_weights: Array,
    corrections: float,
    draws: Draws,
) -> tuple[Array, Array]:
    """The standard errors of ``weights @ estimates``, and t statistics as (draw, entry).

    The statistics are centred on ``target_weights`` times the coefficients that the VAR implies.
    """
    process = fit_process(form, corrections)
    statistic = Statistic.of(form, weights, Orthogonaliser(form) if form.recursive else None)
    errors = statistic.sample_errors(form.filled, estimates)
    if errors is None:
        if form.recursive:
            raise NoVarForm("some controls are missing from the VAR of chol()")
        raise NoVarForm("its regressions cannot be rebuilt from the series of a VAR")
    _warn_if_predictable(form, process)
    target = target_weights @ implied_coefficients(form, process).ravel()
    return errors, draws.collect(_draw_statistics, process, statistic, target)


def _draw_statistics(
    count: int, rng: np.random.Generator, process: VarProcess, statistic: Statistic, target: Array
) -> Array:
    at_once = statistic.draws_at_once
    fits = []
    for size in parallel.chunk_sizes(count, max(1, _CELLS_IN_MEMORY // process.drift.size)):
        paths = process.draw(size, rng)
        fits += [statistic(paths[start : start + at_once]) for start in range(0, size, at_once)]
    estimates, errors = (np.concatenate(parts) for parts in zip(*fits, strict=True))
    return (estimates @ statistic.weights.T - target) / errors


def implied_coefficients(form: VarForm, process: VarProcess) -> Array:
    """The population coefficients (regression, shock) of the local projection under the VAR.

    Net of the lagged controls, the exogenous regressors are combinations of the innovations at
    date t. So the population regression is the one whose observations are the responses to each.
    """
    reach = max(abs(regression.horizon) for regression in form.regressions) + 1
    columns = (*form.shocks, *(regression.outcome for regression in form.regressions))
    reach += max(form.order, *(abs(lag) for column in columns for lag in column.weights))
    paths, date = process.impulse_responses(reach, 2 * reach), np.array([reach])
    controls = [column for column in form.controls if not column.is_lagged]
    exogenous = stack([*controls, *(form.instruments or form.shocks)], paths, date)[:, 0, :, 0]
    basis = np.linalg.qr(exogenous)[0][:, len(controls) :].T
    coefficients = []
    for regression in form.regressions:
        horizon = np.array([regression.horizon])
        fitted = basis @ stack([*form.shocks, regression.outcome], paths, date, horizon)[:, 0, :, 0]
        coefficients.append(np.linalg.lstsq(fitted[:, :-1], fitted[:, -1], rcond=None)[0])
    if form.recursive is None:
        return np.array(coefficients)
    impact = exogenous.T
    return np.array(coefficients) @ (impact if form.recursive == "sd" else impact / np.diag(impact))


def _warn_if_predictable(form: VarForm, process: VarProcess) -> None:
    """Random signs make the shock unpredictable, so the data's had better be."""
    for column in form.instruments or form.shocks:
        news = np.nan_to_num(process.innovations[form.impulses.index(column.series)])
        products = [news[lag:] * news[:-lag] for lag in range(1, _PORTMANTEAU_LAGS + 1)]
        if sum(p.sum() ** 2 / (p @ p) for p in products if p.any()) > _PORTMANTEAU_LIMIT:
            role = "instrument" if form.instruments else "shock"
            warn(
                f"The {role} is serially correlated even after the controls, and the VAR "
                "bootstrap assumes that it is not. Add its lags to the controls, or pass "
                'scheme="block".',
                SerialCorrelationWarning,
            )
            return
