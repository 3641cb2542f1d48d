"""A structural vector autoregression to draw samples from."""

import copy
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from lpformula import budget, options
from lpformula.arrays import Array, Seed
from lpformula.exceptions import LPError

# A repeated unit root is computed to about this accuracy.
_LARGEST_ROOT = 1 + 1e-5
_WORKING_COPIES = 4
_LARGEST_VOLATILITY = 20  # beyond it the variance rounds to zero in nearly every period


class VAR:
    r"""A structural VAR with known responses.

    .. math:: x_t = A_1 x_{t-1} + \dots + A_p x_{t-p} + B e_t, \qquad e_t \sim N(0, I).

    Parameters
    ----------
    coefs : array_like
        The matrices :math:`A_1, \dots, A_p`, or one matrix for a VAR(1). Row i is the equation of
        variable i. Unit roots are allowed; explosive roots are not.
    impact : array_like, optional
        :math:`B`, with a row for each variable and a column for each innovation. The default is
        the identity.
    names : sequence of str, optional
        The variables, by default ``y1``, ``y2`` and so on.
    shocks : mapping, optional
        For each variable that can be named as a shock, the column of ``impact`` that is meant.
        By default, with a square ``impact``, variable i has column i if that moves it.

    Examples
    --------
    >>> import lpformula as lpf
    >>> process = lpf.simulate.VAR([[0.5, 0.0], [0.2, 0.8]], names=["rate", "gdp"])
    >>> process.response("gdp", "rate", 2).round(2).tolist()
    [0.0, 0.2, 0.26]
    >>> process.with_volatility().panel(3).sample(50, seed=0).shape
    (150, 2)
    """

    @options.checks_keywords
    def __init__(
        self,
        coefs: ArrayLike,
        impact: ArrayLike | None = None,
        *,
        names: Sequence[str] | None = None,
        shocks: Mapping[str, int] | None = None,
    ) -> None:
        self.coefs = _lag_matrices(coefs)
        count = self.coefs.shape[1]
        self.impact = np.eye(count) if impact is None else _finite_array("impact", impact)
        if self.impact.ndim != 2 or len(self.impact) != count:
            raise LPError(f"impact must be a matrix with {count} rows, one for each variable.")
        self.names = _variable_names(names, count)
        self.shocks = _shock_columns(shocks, self.names, self.impact)
        self._volatility, self._volatility_persistence = 0.0, 0.0
        self._share = 1.0
        self._entities: int | None = None
        self._effect_sd, self._common_shock = 0.0, False

    def __repr__(self) -> str:
        features = {
            "stochastic volatility": self._volatility,
            "sparse shock": self._share < 1,
            f"{self._entities} entities": self._entities,
        }
        extras = "".join(f"; {text}" for text, present in features.items() if present)
        return f"<VAR({len(self.coefs)}) in {', '.join(self.names)}{extras}>"

    @options.checks_keywords
    def with_volatility(self, sd: float = 1.0, persistence: float = 0.9) -> Self:
        """A copy with stochastic volatility, and the same responses and average variance.

        All innovations of a period are multiplied by ``exp(v/2 - sd**2/4)``, where ``v`` is a
        Gaussian AR(1) with standard deviation ``sd`` and root ``persistence``.
        """
        sd, persistence = options.number("sd", sd), options.number("persistence", persistence)
        if not (0 <= sd <= _LARGEST_VOLATILITY and 0 <= persistence < 1):
            raise LPError(
                f"Volatility needs sd >= 0 and at most {_LARGEST_VOLATILITY}, and a persistence "
                "from 0 to below 1."
            )
        return self._changed(_volatility=sd, _volatility_persistence=persistence)

    @options.checks_keywords
    def with_sparse_shock(self, share: float = 0.1) -> Self:
        """A copy whose first innovation is zero except in about this share of the periods.

        The rest of its values are divided by ``sqrt(share)``, which keeps its variance at 1.
        """
        if not 0 < options.number("share", share) <= 1:
            raise LPError(f"share must be above 0 and at most 1, not {share!r}.")
        return self._changed(_share=share)

    @options.checks_keywords
    def panel(self, entities: int, *, effect_sd: float = 1.0, common_shock: bool = False) -> Self:
        """A copy that draws a balanced panel.

        Parameters
        ----------
        entities : int
            The number of entities.
        effect_sd : float
            Each variable that depends on the past gets a normal mean for each entity, with this
            standard deviation.
        common_shock : bool
            Give all entities the same first innovation. Otherwise they are independent.
        """
        if options.number("effect_sd", effect_sd) < 0:
            raise LPError(f"effect_sd cannot be negative, but is {effect_sd!r}.")
        entities = options.whole("entities", entities, 2)
        self._check_size(entities, f"A panel of {entities:,} entities", "Lower entities.")
        return self._changed(
            _entities=entities,
            _effect_sd=effect_sd,
            _common_shock=options.flag("common_shock", common_shock),
        )

    @options.checks_keywords
    def sample(self, periods: int, *, seed: Seed = None, burn: int = 500) -> pd.DataFrame:
        """Draw data, indexed by ``period``, or in a panel by ``entity`` and ``period``.

        Parameters
        ----------
        periods : int
            The length of the sample.
        seed : int or Generator, optional
            Makes the draw repeatable.
        burn : int
            The process starts at zero this many periods before the sample.
        """
        periods, burn = options.whole("periods", periods, 1), options.whole("burn", burn)
        self._check_size(
            (self._entities or 1) * (burn + periods),
            f"A sample of {periods:,} periods after burn={burn} from {self!r}",
            "Lower periods or burn=, or use fewer entities.",
        )
        rng = options.random_generator(seed)
        errors = self._innovations(burn + periods, rng) @ self.impact.T
        values = _propagate(self.coefs, errors)[:, burn:]
        index = pd.RangeIndex(periods, name="period")
        if self._entities is None:
            return pd.DataFrame(values[0], index, self.names)
        means = self._effect_sd * rng.standard_normal((self._entities, 1, len(self.names)))
        values = values + means * self.coefs.any(axis=(0, 2))
        rows = pd.MultiIndex.from_product([pd.RangeIndex(self._entities, name="entity"), index])
        return pd.DataFrame(values.reshape(len(rows), -1), rows, self.names)

    @options.checks_keywords
    def response(self, outcome: str, shock: str, horizon: int) -> pd.Series:
        """The true response of the level of ``outcome``, from horizon 0 to ``horizon``.

        The innovation that belongs to ``shock`` is scaled to raise that variable by 1 on impact.
        """
        row = self.names.index(_known("outcome", outcome, self.names))
        impulse = self.impact[:, self.shocks[_known("shock", shock, list(self.shocks))]]
        horizon = options.whole("horizon", horizon)
        self._check_size(horizon + 1, f"A response up to horizon {horizon:,}", "Lower horizon.")
        errors = np.zeros((horizon + 1, len(self.names)))
        errors[0] = impulse / impulse[self.names.index(shock)]
        path = _propagate(self.coefs, errors)[:, row]
        return pd.Series(path, pd.RangeIndex(len(path), name="horizon"), name="truth")

    def _check_size(self, rows: int, request: str, fix: str) -> None:
        width = max(len(self.coefs) * len(self.names), self.impact.shape[1])
        budget.check("numbers", _WORKING_COPIES * rows * width, request, fix)

    def _changed(self, **attributes: Any) -> Self:
        changed = copy.copy(self)
        vars(changed).update(attributes)
        return changed

    def _innovations(self, periods: int, rng: np.random.Generator) -> Array:
        """Unit-variance draws by entity, period and innovation."""
        shape = (self._entities or 1, periods)
        draws = rng.standard_normal((*shape, self.impact.shape[1]))
        if self._share < 1:
            draws[..., 0] *= (rng.random(shape) < self._share) / np.sqrt(self._share)
        if self._volatility:
            root = self._volatility_persistence
            steps = self._volatility * rng.standard_normal((*shape, 1))
            steps[:, 1:] *= np.sqrt(1 - root**2)
            log_variance = _propagate(np.full((1, 1, 1), root), steps)
            draws *= np.exp(log_variance / 2 - self._volatility**2 / 4)
        if self._common_shock:
            draws[..., 0] = draws[0, :, 0]
        return draws


def _companion(coefs: Array) -> Array:
    lags, count, _ = coefs.shape
    matrix = np.eye(lags * count, k=-count)
    matrix[:count] = np.hstack(list(coefs))
    return matrix


def _propagate(coefs: Array, errors: Array) -> Array:
    """The VAR's path from zero. Each pass doubles the number of past errors summed."""
    periods, count = errors.shape[-2:]
    power = _companion(coefs).T
    states = np.zeros((*errors.shape[:-1], len(power)))
    states[..., :count] = errors
    reach = 1
    while reach < periods:
        states[..., reach:, :] += states[..., :-reach, :] @ power
        power, reach = power @ power, 2 * reach
    return states[..., :count]


def _finite_array(name: str, values: ArrayLike) -> Array:
    try:
        array = np.array(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise LPError(f"{name} must be a rectangular array of numbers.") from None
    if not array.size or not np.isfinite(array).all():
        raise LPError(f"{name} must hold finite numbers, and at least one.")
    return array


def _lag_matrices(coefs: ArrayLike) -> Array:
    array = _finite_array("coefs", coefs)
    if array.ndim not in (2, 3) or array.shape[-1] != array.shape[-2]:
        raise LPError(
            f"coefs must be a square matrix or a list of them, one for each lag, but has shape "
            f"{array.shape}. An AR(2) is [[[a1]], [[a2]]]."
        )
    array = array.reshape(-1, *array.shape[-2:])
    root = np.abs(np.linalg.eigvals(_companion(array))).max()
    if root > _LARGEST_ROOT:
        raise LPError(
            f"The process explodes: it has a root of modulus {root:.5g}. Choose smaller "
            "coefficients, so that no root exceeds 1."
        )
    return array


def _variable_names(names: Sequence[str] | None, count: int) -> list[str]:
    if names is None:
        return [f"y{i + 1}" for i in range(count)]
    given = options.items(names) if np.iterable(names) and not isinstance(names, str) else []
    if not all(isinstance(name, str) for name in given) or not len(given) == len({*given}) == count:
        raise LPError(f"names must be a list of {count} distinct strings, not {names!r}.")
    return given


def _shock_columns(
    shocks: Mapping[str, int] | None, names: list[str], impact: Array
) -> dict[str, int]:
    if shocks is None and impact.shape[1] == len(names):
        return {name: i for i, name in enumerate(names) if impact[i, i]}
    if not isinstance(shocks, Mapping):
        raise LPError(
            "Say which column of impact is the shock to which variable, as in "
            f"shocks={{{names[0]!r}: 0}}."
        )
    columns = {name: options.whole(f"shocks[{name!r}]", shocks[name]) for name in shocks}
    for name, column in columns.items():
        row = impact[names.index(_known("shock", name, names))]
        if column >= len(row) or not row[column]:
            raise LPError(f"impact has no column {column} that moves {name}. Columns count from 0.")
    return columns


def _known(role: str, name: str, valid: list[str]) -> str:
    if not isinstance(name, str) or name not in valid:
        raise LPError(
            f"The process has no {role} {name!r}.{options.suggestion(name, valid)} "
            f"It has {options.listing(valid)}."
        )
    return name
