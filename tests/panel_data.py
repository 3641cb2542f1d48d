"""A small ragged panel, and its regressions laid out by hand."""

import numpy as np
import pandas as pd


def ragged_panel():
    """Late starts, early ends, holes, a year that nobody has and a firm with one row; shuffled."""
    rng = np.random.default_rng(11)
    data = pd.MultiIndex.from_product([range(14), range(1990, 2018)], names=["firm", "year"])
    data = data.to_frame(index=False)
    z, z2, x, hidden, noise = rng.normal(size=(5, len(data)))
    effect = rng.normal(size=14)[data.firm]
    data = data.assign(z=z, z2=z2, x=x, s=z + 0.5 * z2 + hidden + effect)
    data["common"] = rng.normal(size=28)[data.year - 1990]
    data["y"] = data.s + 0.3 * x + hidden + 2 * effect + data.common + noise * (1 + x**2) / 2
    data["w"] = rng.uniform(0.3, 3, len(data))
    data["sector"] = data.firm % 2
    data["exposure"] = 1 + data.firm / 7
    data["grade"] = rng.integers(4, size=len(data))
    gone = (data.year == 2003) | (data.year < 1990 + data.firm % 5) | (rng.random(len(data)) < 0.04)
    gone |= ((data.firm == 2) & (data.year > 2010)) | ((data.firm == 13) & (data.year != 1999))
    data.loc[rng.random(len(data)) < 0.02, "x"] = np.nan
    return data[~gone].sample(frac=1, random_state=0).reset_index(drop=True)


def dated(data, name, ahead):
    """The column ``ahead`` years later in the same firm, by looking up the date."""
    wanted = pd.MultiIndex.from_arrays([data.firm, data.year + ahead])
    return data.set_index(["firm", "year"])[name].reindex(wanted).to_numpy()


def rows_at(data, h):
    """The rows of ``y ~ lp(s) + lag(y) + x`` at one horizon, in order."""
    rows = data.assign(lhs=dated(data, "y", h), y1=dated(data, "y", -1), one=1.0)
    return rows.dropna().sort_values(["firm", "year"]).reset_index(drop=True)


def dummies(rows, effects):
    """A basis of the effects, such as ``"firm, sector:year"``, and of the constant."""
    parts = [np.ones((len(rows), 1))]
    for effect in filter(None, effects.split(", ")):
        codes = rows.groupby(effect.split(":")).ngroup()
        parts.append(pd.get_dummies(codes).to_numpy(float))
    basis, singular, _ = np.linalg.svd(np.hstack(parts), full_matrices=False)
    return basis[:, singular > 1e-8]


class DummyRegression:
    """Weighted 2SLS with dummies. Loadings and residuals are on the weighted scale."""

    def __init__(self, rows, effects, iv=False, weighted=False, shocks=("s",)):
        root = np.sqrt(rows.w.to_numpy()) if weighted else np.ones(len(rows))
        controls = np.hstack([rows[["y1", "x"]], dummies(rows, effects)])
        self.rows, self.y = rows, rows.lhs.to_numpy() * root
        self.x = np.hstack([rows[list(shocks)], controls]) * root[:, None]
        z = np.hstack([rows[["z", "z2"]], controls]) * root[:, None] if iv else self.x
        fitted = z @ np.linalg.lstsq(z, self.x, rcond=None)[0]
        self.loadings = np.linalg.pinv(fitted)
        self.coef = self.loadings @ self.y
        self.resid = self.y - self.x @ self.coef
        self.leverage = np.einsum("nk,kn->n", fitted, self.loadings)
