"""Every regression of a local projection, on many simulated samples at once.

Longer horizons usually lose rows and gain none. For such a nested run one factorisation serves all
horizons. With Q an orthonormal basis of the controls on the widest sample, D its rows in the order
in which they are lost, and L the Cholesky factor of I - D D', the hat matrix after the loss of d
rows is Q Q' plus V V', where V is the first d columns of Q D' inv(L)'.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.design.var.columns import Column, Projection, stack

_MOST_LOST_ROWS = 48
_REDUNDANT = 1e-6
TINY = 1e-10


@dataclass(frozen=True)
class Run:
    """Regressions of one outcome whose rows are nested."""

    outcome: Column
    members: Array
    """Their positions among all regressions."""
    horizons: Array
    dates: Array
    """The widest sample, with the rows that are lost first at the end."""
    used: Array
    """(member, date), 1 or 0."""
    fixed: Array
    """An orthonormal basis, by row, of the fixed controls."""
    left_out: frozenset[int] = frozenset()

    def controls(self, form: Projection) -> list[Column]:
        numbered = enumerate(form.controls, len(form.fixed))
        return [column for index, column in numbered if index not in self.left_out]


def nested_runs(form: Projection) -> list[Run]:
    return [_run(form, members) for members in _nested_members(form)]


def _nested_members(form: Projection) -> Iterator[list[int]]:
    regressions = form.regressions
    sizes = [int(regression.rows.sum()) for regression in regressions]
    left = sorted(range(len(sizes)), key=lambda index: -sizes[index])
    while left:
        members = [left[0]]
        for index in left[1:]:
            last, new = regressions[members[-1]], regressions[index]
            is_near = sizes[members[0]] - sizes[index] <= _MOST_LOST_ROWS
            is_alike = new.outcome == last.outcome and new.left_out == last.left_out
            if is_alike and is_near and not (new.rows & ~last.rows).any():
                members.append(index)
        left = [index for index in left if index not in members]
        yield members


def _run(form: Projection, members: list[int]) -> Run:
    chosen = [form.regressions[index] for index in members]
    used = np.array([regression.rows for regression in chosen])
    dates = np.argsort(-used.sum(axis=0), kind="stable")[: used[0].sum()]
    horizons = np.array([regression.horizon for regression in chosen])
    outcome, left_out = chosen[0].outcome, chosen[0].left_out
    kept = [index for index in range(len(form.fixed)) if index not in left_out]
    fixed = orthonormal_rows(form.fixed[kept][:, dates])
    return Run(outcome, np.array(members), horizons, dates, 1.0 * used[:, dates], fixed, left_out)


def orthonormal_rows(columns: Array) -> Array:
    """A basis of the rows of a matrix, which may be redundant."""
    lengths = np.linalg.norm(columns, axis=1)
    if not lengths.any():
        return columns[:0]
    scaled = columns[lengths > 0] / lengths[lengths > 0, None]
    _, singular, basis = np.linalg.svd(scaled, full_matrices=False)
    return basis[singular > TINY * singular[0]]


def independent_rows(rows: Array, basis: Array) -> list[int]:
    """Those that add to an orthonormal basis and to the rows before them."""
    kept = []
    for index, row in enumerate(rows):
        net = row - basis @ row @ basis
        net -= basis @ net @ basis
        if np.linalg.norm(net) > _REDUNDANT * np.linalg.norm(row):
            kept.append(index)
            basis = np.vstack([basis, net / np.linalg.norm(net)])
    return kept


def refit(form: Projection, run: Run, paths: Array) -> tuple[Array, Array]:
    """Estimates (draw, member, shock) and their HC3 influence (draw, member, shock, date)."""
    controls = _Controls(stack(run.controls(form), paths, run.dates)[:, 0], run)
    outcome = controls.remove(run.outcome.at(paths, run.dates, run.horizons)[:, :, None])
    shocks = controls.remove(stack(form.shocks, paths, run.dates, run.horizons))
    fitted = shocks
    if form.instruments:
        instruments = controls.remove(stack(form.instruments, paths, run.dates))
        fitted = _mix(_inner(shocks, _loading(instruments)), instruments)
    loading = _loading(fitted)
    estimates = _inner(outcome, loading)
    outcome -= _mix(estimates, shocks)
    free = controls.free_share()
    free -= np.einsum("bhst,bhst->bht", loading, fitted)
    outcome /= np.maximum(free, TINY, out=free)[:, :, None]
    loading *= outcome
    return estimates[:, :, 0], loading


class _Controls:
    """The projection on each draw's controls, on the rows of each member of a run."""

    def __init__(self, simulated: Array, run: Run) -> None:
        self._used = run.used
        simulated = simulated - simulated @ run.fixed.T @ run.fixed
        fixed = np.broadcast_to(run.fixed, (len(simulated), *run.fixed.shape))
        basis = np.concatenate([fixed, whiten(_inner(simulated, simulated), simulated)], axis=1)
        n_lost = (run.used == 0).sum(axis=1)
        lost = basis[..., ::-1][..., : n_lost.max()].swapaxes(1, 2).copy()
        # The ridge lets a dummy lose its last row.
        gram = (1 + TINY) * np.eye(n_lost.max()) - _inner(lost, lost)
        self._basis = np.concatenate([basis, whiten(gram, lost) @ basis], axis=1)
        self._active = 1.0 * (np.arange(self._basis.shape[1]) < basis.shape[1] + n_lost[:, None])

    def remove(self, columns: Array) -> Array:
        """Residuals of (draw, member, column, date), zero on the rows that a member lacks."""
        net = columns * self._used[:, None]
        for column in np.moveaxis(net, 2, 0):
            column -= (_inner(column, self._basis) * self._active) @ self._basis
        net *= self._used[:, None]
        return net

    def free_share(self) -> Array:
        """One minus the leverage."""
        return 1 - self._active @ self._basis**2


def _inner(left: Array, right: Array) -> Array:
    return left @ right.swapaxes(-1, -2)


def _mix(weights: Array, columns: Array) -> Array:
    return weights * columns if columns.shape[-2] == 1 else weights @ columns


def whiten(gram: Array, columns: Array) -> Array:
    return np.linalg.inv(np.linalg.cholesky(gram)) @ columns


def _loading(columns: Array) -> Array:
    gram = _inner(columns, columns)
    return _mix(1 / gram if gram.shape[-1] == 1 else np.linalg.inv(gram), columns)
