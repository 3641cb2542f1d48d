"""The coefficients to which a projection converges under a process: one fit to many draws."""

from collections.abc import Iterator

import numpy as np

from lpformula import parallel
from lpformula.arrays import Array
from lpformula.design.var.columns import NoVarForm, Projection, stack
from lpformula.inference.bootstrap.var.extended.process import Process
from lpformula.inference.bootstrap.var.refit import Run, nested_runs

_CELLS_IN_MEMORY = 1_000_000
_DATES_IN_CACHE = 8_000
_LEAST_DEFINED = 0.9
_RIDGE = 1e-13


def batches(process: Process, count: int, rng: np.random.Generator) -> Iterator[Array]:
    """Draws, many at a time since each date is a step, but handed over a few at a time."""
    for size in parallel.chunk_sizes(count, max(1, _CELLS_IN_MEMORY // process.observed.size)):
        at_once = max(1, _DATES_IN_CACHE // process.observed.shape[1])
        yield from np.split(process.draw(size, rng), range(at_once, size, at_once))


class Limit:
    """Its error is a draw's standard deviation over the root of the number of draws."""

    def __init__(self, form: Projection, sample: Array) -> None:
        self._pools = [_Pool(form, run, sample) for run in nested_runs(form)]
        self._shape = len(form.regressions), len(form.shocks)
        self._n_draws = self._n_defined = 0

    def add(self, paths: Array) -> None:
        defined = paths[np.isfinite(paths).all(axis=(1, 2))]
        self._n_draws += len(paths)
        self._n_defined += len(defined)
        for pool in self._pools if len(defined) else []:
            pool.add(defined)

    def join(self, other: "Limit") -> "Limit":
        self._n_draws += other._n_draws
        self._n_defined += other._n_defined
        for pool, more in zip(self._pools, other._pools, strict=True):
            pool.sums += more.sums
        return self

    def coefficients(self) -> Array:
        """(regression, shock)."""
        if self._n_defined < _LEAST_DEFINED * self._n_draws:
            raise NoVarForm("its terms are undefined at values that the simulated series take")
        coefficients = np.empty(self._shape)
        for pool in self._pools:
            coefficients[pool.run.members] = pool.coefficients()
        return coefficients


class _Pool:
    """Cross products of a run's columns, summed over draws, for each member."""

    def __init__(self, form: Projection, run: Run, sample: Array) -> None:
        self.run, controls = run, run.controls(form)
        columns = [*controls, *form.instruments, *form.shocks, run.outcome]
        is_moving = np.array([column.form != "dated" for column in columns])
        self._static = [column for column in columns if column.form == "dated"]
        self._moving = [column for column in columns if column.form != "dated"]
        places = np.argsort(np.argsort(is_moving, kind="stable"))
        self._order = np.r_[: len(run.fixed), len(run.fixed) + places]
        self._sizes = len(run.fixed) + len(controls), len(form.instruments), len(form.shocks)
        # Without their means, levels far from zero cost the normal equations no precision.
        self._centre = stack(self._static, sample, run.dates)[0, 0] @ run.fixed.T @ run.fixed
        self.sums = np.zeros((len(run.members), len(self._order), len(self._order)))

    def add(self, paths: Array) -> None:
        run, count = self.run, len(paths)
        static = stack(self._static, paths, run.dates)[:, 0] - self._centre
        static = np.concatenate([np.broadcast_to(run.fixed, (count, *run.fixed.shape)), static], 1)
        static, split = np.ascontiguousarray(static.T), static.shape[1]
        moving = stack(self._moving, paths, run.dates, run.horizons) * run.used[:, None]
        self.sums[:, :split, :split] += np.tensordot(run.used, static @ static.swapaxes(1, 2), 1)
        flat = np.ascontiguousarray(moving.transpose(1, 2, 3, 0)).reshape(*moving.shape[1:3], -1)
        cross = flat @ static.swapaxes(1, 2).reshape(-1, split)
        self.sums[:, split:, :split] += cross
        self.sums[:, :split, split:] += cross.swapaxes(1, 2)
        self.sums[:, split:, split:] += flat @ flat.swapaxes(1, 2)

    def coefficients(self) -> Array:
        n_controls, n_instruments, n_shocks = self._sizes
        gram = self.sums[:, self._order][:, :, self._order]
        cross = gram[:, :n_controls, n_controls:]
        net = gram[:, n_controls:, n_controls:]
        net = net - cross.swapaxes(1, 2) @ _solve(gram[:, :n_controls, :n_controls], cross)
        if n_instruments:
            cross = net[:, :n_instruments, n_instruments:]
            net = cross.swapaxes(1, 2) @ _solve(net[:, :n_instruments, :n_instruments], cross)
        return _solve(net[:, :n_shocks, :n_shocks], net[:, :n_shocks, n_shocks:])[..., 0]


def _solve(gram: Array, cross: Array) -> Array:
    """The ridge lets a dummy lose its last row."""
    scale = np.sqrt(np.abs(np.diagonal(gram, axis1=1, axis2=2)))[..., None]
    scale[scale == 0] = 1
    ridge = _RIDGE * np.eye(gram.shape[-1])
    return np.linalg.solve(gram / scale / scale.swapaxes(1, 2) + ridge, cross / scale) / scale
