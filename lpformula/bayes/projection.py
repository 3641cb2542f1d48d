"""From a design to the arrays that the sampler takes, for one outcome at one horizon."""

from dataclasses import dataclass, replace

import numpy as np

from lpformula.arrays import Array
from lpformula.bayes import classical, minnesota
from lpformula.bayes.prior import Prior
from lpformula.bayes.system import Stage, System
from lpformula.design.design import Design
from lpformula.design.problem import Column
from lpformula.exceptions import DataError, EstimationError

_FEWEST_ROWS = 5


@dataclass(frozen=True)
class Projection:
    outcome: str
    horizon: int
    system: System
    exact: float | None
    """The response, if it is fixed by construction."""
    natural_size: float
    """s_y / s_x, the scale of the smoothing prior."""

    @property
    def sampled(self) -> System:
        """An exact second stage says nothing of pi, so it is sampled without its rows."""
        if self.exact is None:
            return self.system
        stage, none = self.system.second, np.empty(0)
        controls = stage.controls[:, :0]
        second = replace(stage, dates=none, target=none, instrument=none, controls=controls)
        return replace(self.system, second=second, ma_mean=none, ma_sd=none)


def project(
    design: Design, outcome: int, horizon: int, prior: Prior, errors: str, reduced_form: bool
) -> Projection:
    """With ``reduced_form`` the instrument takes the shock's place, in one stage."""
    expression, shock_expression = design.spec.outcomes[outcome], design.spec.shocks[0]
    data = _Data(design, outcome, horizon, reduced_form)
    y = minnesota.Target(expression, horizon, prior)
    x = minnesota.Target(shock_expression, horizon if data.shock.term.moves else 0, prior)
    y_sd = data.scale(design.outcome(outcome, 0), expression.label)
    x_sd = data.scale(data.on_calendar(data.shock, 0), data.shock.name)
    x_scale, y_scale = prior.wishart_scale or (x_sd**2, y_sd**2)
    first = None
    if data.shock is not data.instrument:
        first = data.stage(np.ones_like(data.in_second), data.x, x, x_sd, x_scale)
    second = data.stage(data.in_second, data.y, y, y_sd, y_scale)
    lags = np.arange(1, horizon + 1 if errors == "ma" else 0)
    system = System(
        first,
        second,
        prior.response_mean,
        prior.response_sd,
        prior.first_stage,
        prior.wishart_df,
        ma_mean=y.decay**lags,
        ma_sd=prior.tightness / lags,
    )
    return Projection(expression.label, horizon, system, data.exact(y, x), y_sd / x_sd)


class _Data:
    """The columns on the first stage's dates; y is known on those in the second."""

    def __init__(self, design: Design, outcome: int, horizon: int, reduced_form: bool) -> None:
        self._design, label = design, design.spec.outcomes[outcome].label
        self._where = f"{label} at h={horizon}"
        y, moving = design.outcome(outcome, horizon), design.moving(horizon)
        self._dates = np.flatnonzero(design.usable(outcome, horizon, np.zeros_like(y), moving))
        self.y = y[self._dates]
        self.in_second = ~np.isnan(self.y)
        if self.in_second.sum() < _FEWEST_ROWS:
            raise DataError(
                f"{self._where} has {self.in_second.sum()} complete rows, and fit_bayes() needs "
                f"{_FEWEST_ROWS}. Shorten the horizons or the lags, or look for missing values."
            )
        self.instrument = design.columns[-1]
        shock = next(column for column in design.columns if column.role == "shock")
        self.shock = self.instrument if reduced_form else shock
        self._centred = any(column.is_intercept for column in design.columns)
        self.x = self._varying(self.shock, horizon)
        self._z = self._varying(self.instrument, horizon)
        self._w, self._controls = self._read_controls(horizon)

    def on_calendar(self, column: Column, horizon: int) -> Array:
        if column.is_intercept:
            return np.ones(self._design.calendar.size)
        values = self._design.coder.values(column.term, column.role, horizon)[column.part]
        return np.asarray(values, dtype=float)

    def scale(self, series: Array, name: str) -> float:
        sd = minnesota.innovation_sd(series, self._dates)
        if sd <= 1e-12 * np.nanmax(np.abs(series)):
            raise EstimationError(
                f"{name} is constant or follows from its own past without error, so it gives the "
                "prior no scale. Check the column and subset=."
            )
        return sd

    def stage(
        self, used: Array, values: Array, target: minnesota.Target, sd: float, scale: float
    ) -> Stage:
        values = self._centre(values[used])
        return Stage(
            self._dates[used],
            values,
            self._z[used],
            self._w[:, used],
            target.mean(self._controls),
            target.sd(self._controls, sd, np.sqrt(np.mean(values**2))),
            scale,
        )

    def exact(self, y: minnesota.Target, x: minnesota.Target) -> float | None:
        """The response if it holds by construction. A shock that the controls span is an error."""
        controls = self._w[:, self.in_second]
        if not classical.has_spare_rows(controls):
            # So many controls span everything. An identity can only involve the same series.
            related = [
                not term.factors or y.shares_series_with(term) or x.shares_series_with(term)
                for term in self._controls.terms
            ]
            controls = controls[related]
        if not classical.has_spare_rows(controls):
            controls = np.ones((int(self._centred), controls.shape[1]))
        shock, instrument = self.x[self.in_second], self._z[self.in_second]
        for column, values in (self.shock, shock), (self.instrument, instrument):
            if classical.is_negligible(classical.net_of(controls, values), values):
                raise EstimationError(
                    f"For {self._where}, {column.name} is a combination of the controls, so the "
                    "data say nothing of the response. Remove the control that repeats it, or "
                    "shorten the horizons if it varies only on the last dates."
                )
        return classical.exact_response(self._centre(self.y[self.in_second]), shock, controls)

    def _centre(self, values: Array) -> Array:
        if not self._centred:
            return values
        return values - values.mean() if np.ptp(values) else np.zeros_like(values)

    def _varying(self, column: Column, horizon: int) -> Array:
        values = self._centre(self.on_calendar(column, horizon)[self._dates])
        if not values.any():
            raise EstimationError(
                f"{column.name} does not vary on the rows of {self._where}. Check the column and "
                "subset=."
            )
        return values

    def _read_controls(self, horizon: int) -> tuple[Array, minnesota.Controls]:
        names = set(map(str, self._design.table.names))
        rows, terms, scales = [], [], []
        for column in self._design.columns:
            if column.role != "control":
                continue
            series = self.on_calendar(column, horizon)
            values = (
                series[self._dates] if column.is_intercept else self._centre(series[self._dates])
            )
            if values.any():  # a constant beside the intercept has no bearing on the likelihood
                rows.append(values)
                terms.append(column.term)
                scales.append(minnesota.innovation_sd(series, self._dates))
        w = np.reshape(rows, (len(rows), len(self._dates)))
        lags = np.array([minnesota.lag_order(term, names) for term in terms])
        return w, minnesota.Controls(terms, lags, np.array(scales), np.sqrt(np.mean(w**2, axis=1)))
