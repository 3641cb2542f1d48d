"""Posterior draws as ArviZ holds them."""

from typing import Any

import numpy as np

from lpformula.arrays import Array
from lpformula.bayes.posterior import Posterior
from lpformula.results.labels import Labels


def to_arviz(posterior: Posterior, labels: Labels) -> Any:
    try:
        import arviz
    except ImportError as error:
        raise ImportError("to_arviz() needs ArviZ: pip install arviz.") from error

    def arranged(values: list[Array]) -> Array:
        """From (entry, chain, ..., draw) to (chain, draw, outcome, horizon, ...)."""
        by_path = np.reshape(values, (len(labels.paths), len(labels.horizons), *values[0].shape))
        return np.moveaxis(by_path, (2, -1), (0, 1))

    draws = [entry.draws for entry in posterior.entries]
    coords: dict[str, Any] = {"outcome": labels.distinct("outcome"), "horizon": [*labels.horizons]}
    variables = {"response": arranged([each.beta for each in draws])}
    if posterior.entries[0].projection.system.first:
        variables["first_stage"] = arranged([each.pi for each in draws])
    dims = {name: list(coords) for name in variables}
    if order := max(each.phi.shape[1] for each in draws):
        padded = [
            np.pad(each.phi, [(0, 0), (0, order - each.phi.shape[1]), (0, 0)]) for each in draws
        ]
        coords["lag"] = list(range(1, order + 1))
        variables["ma"], dims["ma"] = arranged(padded), list(coords)
    if arviz.__version__.startswith("0."):
        return arviz.from_dict(posterior=variables, coords=coords, dims=dims)
    return arviz.from_dict({"posterior": variables}, coords=coords, dims=dims)
