"""The instrumented regression of one horizon, with the influence of the shock's equation."""

import numpy as np

from lpformula.arrays import Array
from lpformula.design.design import Design
from lpformula.estimators.block import Block
from lpformula.estimators.least_squares import solver
from lpformula.estimators.least_squares.absorb import Absorber
from lpformula.estimators.leave_out import dates
from lpformula.estimators.leave_out.algebra import inverse_root, regress
from lpformula.estimators.leave_out.forms import Form
from lpformula.estimators.leave_out.innovations import ShockEquation
from lpformula.exceptions import EstimationError

_VANISHED = 1e-8


class Regression:
    """Arrays are (column, row), on the sample's rows at ``at``."""

    def __init__(self, design: Design, equation: ShockEquation, form: Form, horizon: int) -> None:
        self.design, self.form, self.horizon = design, form, horizon
        self.sample = sample = equation.sample
        self.forward = sample.histories.forward(dates.gap(design, sample.outcome, horizon))
        y, moving = design.outcome(sample.outcome, horizon), design.moving(horizon)
        usable = design.usable(sample.outcome, horizon, y, moving)[sample.rows]
        self.at = at = np.flatnonzero(usable & self._has_later_dates())
        self.rows = rows = sample.rows[at]
        if not len(rows):
            raise self._too_few_rows()
        self.y = y[rows]
        self.weights = np.ones(len(rows)) if design.weights is None else design.weights[rows]
        states = (
            np.ones((0, len(rows))) if design.states is None else design.states.weights[:, rows]
        )
        self.exposures = [1.0 if k is None else states[k] for _, k in sample.instruments]
        deviations = self.forward.apply(form.innovations.resid.within)[:, at]
        pairs = zip(sample.instruments, self.exposures, strict=True)
        instruments = [deviations[source] * exposure for (source, _), exposure in pairs]

        # The instrument is unrelated to what follows the predictors, which only buys precision.
        # Past means would hold the outcomes of negative horizons, and so hide a pre-trend.
        controls = [sample.controls[:, at], states[1:]]
        controls += [equation.backward[:, at]] if horizon >= 0 else []
        steps = () if sample.is_own_response else range(1, horizon + 1)
        self.leads = [sample.histories.ahead(step)[at] for step in steps]
        level = form.leads.resid.level
        controls += [level[:, ahead] * (ahead >= 0) for ahead in self.leads]
        self._partial_out(np.vstack([self.y, self._shocks(moving), *instruments]), controls)

    def _has_later_dates(self) -> Array:
        design, sample = self.design, self.sample
        if design.sample != "common":
            return self.forward.count > 0
        widest = max(dates.gap(design, sample.outcome, h) for h in design.horizons)
        return sample.histories.forward(widest).count > 0

    def _shocks(self, moving: Array) -> Array:
        design = self.design
        columns = dict(zip(design.static_columns, design.static, strict=True))
        columns |= dict(zip(design.moving_columns, moving, strict=True))
        return np.array([columns[design.columns.index(c)][self.rows] for c in design.reported])

    def _partial_out(self, values: Array, controls: list[Array]) -> None:
        absorber = Absorber([e.take(self.at) for e in self.sample.shared_effects], self.weights)
        stacked = np.vstack([values, *controls])
        lengths = np.linalg.norm(stacked, axis=1)
        stacked = absorber.residuals(stacked)
        stacked[np.linalg.norm(stacked, axis=1) <= solver.COLLINEAR * lengths] = 0.0
        self.slopes, net, rank = regress(
            stacked[: len(values)], stacked[len(values) :], self.weights
        )
        is_left = np.linalg.norm(net[1:], axis=1) > _VANISHED * lengths[1 : len(values)]
        net[1:] *= is_left[:, None]
        shocks = len(self.design.reported)
        self.outcome, self.shocks, self.instruments = net[0], net[1 : 1 + shocks], net[1 + shocks :]
        self.n_regressors, self.absorbed = rank + shocks, absorber.rank
        if len(self.rows) <= rank + len(self.instruments) + self.absorbed:
            raise self._too_few_rows()

    def _too_few_rows(self) -> EstimationError:
        return EstimationError(
            f"At horizon {self.horizon} only {len(self.rows)} rows have a shock dated after their "
            f"outcome, too few for {dates.SUBJECT}. Shorten h=, or use fewer lags."
        )

    def block(self) -> Block:
        weighted = self.instruments * self.weights
        basis = inverse_root(weighted @ self.instruments.T)
        reach = basis @ weighted @ self.shocks.T
        root = inverse_root(reach.T @ reach)
        if len(root) < len(self.shocks):
            raise EstimationError(
                f"At horizon {self.horizon} a shock does not vary, or has no instrument, on the "
                f"rows that {dates.SUBJECT} can use. Shorten h=, or merge rare states."
            )
        bread = root.T @ root
        gain = bread @ reach.T @ basis
        loading = gain @ weighted
        coef = loading @ self.outcome
        resid = self.outcome - coef @ self.shocks
        is_exact = solver.snap_exact_fit(self.y, resid, coef, np.linalg.norm(self.shocks, axis=1))
        extra = (
            None if is_exact and not self.leads else self._first_step(gain, loading, coef, resid)
        )

        def placed(values: Array) -> Array:
            return solver.on_grid(self.design, self.rows, values)

        return Block(
            horizon=self.horizon,
            outcomes=(self.sample.outcome,),
            used=placed(np.ones(len(self.rows), dtype=bool)),
            coef=coef[None],
            loading=placed(loading),
            resid=placed(resid[None]),
            n_regressors=self.n_regressors,
            absorbed=self.absorbed,
            weights=None if self.design.weights is None else placed(self.weights),
            net=placed(bread / np.diag(bread)[:, None] @ self.shocks),
            extra=extra,
            dropped=self.sample.dropped,
        )

    def _first_step(self, gain: Array, loading: Array, coef: Array, resid: Array) -> Array:
        """The influence through the innovations, whose slopes and effects are estimated."""
        sample, innovations, leads = self.sample, self.form.innovations, self.form.leads
        sources = len(sample.sources.within)
        extra = np.zeros((len(coef), len(sample.rows)))
        slopes = self.slopes[0] - coef @ self.slopes[1 : 1 + len(coef)]
        of_leads = slopes[len(slopes) - sources * len(self.leads) :].reshape(-1, sources)
        for source in range(sources):
            scores, by_leads = np.zeros((2, *extra.shape))
            for j, (own, _) in enumerate(sample.instruments):
                if own == source:
                    scores[:, self.at] += gain[:, [j]] * (self.exposures[j] * self.weights * resid)
            for ahead, slope in zip(self.leads, of_leads[:, source], strict=True):
                by_leads[:, ahead[ahead >= 0]] -= slope * loading[:, ahead >= 0]
            by_instrument = self.forward.transposed(scores)
            per_weight = by_instrument / sample.weights
            of_effects = (per_weight - sample.absorber.residuals(per_weight)) * sample.weights
            extra -= of_effects * innovations.resid.within[source]
            extra += innovations.influence(by_instrument, source) + leads.influence(
                by_leads, source
            )
        return solver.on_grid(self.design, sample.rows, extra[None])
