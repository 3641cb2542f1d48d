"""What all covariance estimators offer, and the options that choose one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from lpformula.arrays import Array
from lpformula.data.calendar import Calendar
from lpformula.data.groups import Groups, from_labels
from lpformula.estimators.block import Block
from lpformula.exceptions import EstimationError
from lpformula.inference.covariance.units import Units, periods_spanned
from lpformula.inference.responses import Responses

_FEW_UNITS = 6  # five signs cannot give a p-value under 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class Covariance(ABC):
    name: str
    """The ``cov_type``."""
    calendar: Calendar
    use_t: bool
    use_correction: bool
    common_shock: bool = False
    """Whether a shock or instrument is the same for all entities of a panel."""
    whole_entities: bool = False
    """Whether only the sum of an entity's scores has a meaning."""
    reason: str = ""
    """Why this estimator is the default, if it was not asked for."""

    @abstractmethod
    def variances(self, responses: Responses, shift: Array | None = None) -> Array:
        """One for each entry.

        With ``shift``, the variance of the demeaned scores under the hypothesis that each entry is
        ``value - shift``: ``shift=responses.values`` tests zero.
        """

    @abstractmethod
    def matrix(self, responses: Responses) -> Array:
        """The joint covariance. Its diagonal is ``variances(responses)``."""

    @abstractmethod
    def long_run(self, scores: Array, block: Block) -> Array:
        """The covariance of the sums of ``scores`` (m, grid row), as for the block's own."""

    @abstractmethod
    def describe(self, responses: Responses) -> str:
        """The estimator with its bandwidth and small-sample factor, for the summary."""

    def degrees_of_freedom(self, block: Block) -> float:
        return block.df_resid

    def reference_df(self, responses: Responses) -> Array:
        """The df of each entry's t distribution; infinite for the normal."""
        if not self.use_t:
            return np.full(len(responses.values), np.inf)
        by_block = {block: self.degrees_of_freedom(block) for block in set(responses.blocks)}
        return np.array([by_block[block] for block in responses.blocks], dtype=float)

    @property
    def allows_common_errors(self) -> bool:
        """Whether the entities of a panel may be dependent within a period."""
        return False

    @property
    def is_semidefinite(self) -> bool:
        """Whether no combination of responses can have a negative variance in ``matrix``."""
        return True

    def robust(self) -> "Covariance":
        """Itself if it works on scores alone, else the nearest estimator that does."""
        return self

    def independent_units(self, responses: Responses, block_length: int | None = None) -> Units:
        """Groups of rows that resampling may treat as independent."""
        entities = self.calendar.entities
        are_many = (
            min(entities.present(block.used) for block in set(responses.blocks)) >= _FEW_UNITS
        )
        if are_many and not self.common_shock and block_length is None:
            return Units((entities,), "entities")
        return self.period_units(responses, block_length)

    def period_units(self, responses: Responses, length: int | None) -> Units:
        blocks, name = self.period_blocks(responses, length)
        return Units((blocks,), name)

    def period_blocks(self, responses: Responses, length: int | None) -> tuple[Groups, str]:
        """Blocks of ceil(n^(1/3)) periods by default, counted from the first used one."""
        periods = self.calendar.periods
        present = periods_spanned(periods, responses.blocks)
        length = length or int(np.ceil(len(present) ** (1 / 3) - 1e-9))
        offset = np.clip(periods.codes, present[0], present[-1]) - present[0]
        blocks = from_labels(offset // length)
        if min(blocks.present(block.used) for block in set(responses.blocks)) < 2:
            raise EstimationError(
                f"The rows of a horizon lie in one of the blocks of {length} periods, so there is "
                "nothing to resample. Use a smaller block_length, or more periods."
            )
        return blocks, f"blocks of {length} period{'s' * (length > 1)}"
