import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    """The folder of reference data beside the repository."""
    if not (SHARED / "reference" / "cases.json").exists():
        if os.environ.get("CI") == "true":
            pytest.fail(f"The reference data is missing from {SHARED}.")
        pytest.skip("The reference data is not beside the repository.")
    return SHARED


@pytest.fixture
def series():
    """160 quarters: a persistent outcome y, an endogenous shock s, instruments z and z2."""
    rng = np.random.default_rng(7)
    n = 160
    z, z2, common, noise, x = rng.normal(size=(5, n))
    s = z + 0.5 * z2 + common
    y = np.zeros(n)
    for t in range(1, n):
        y[t] = 0.7 * y[t - 1] + s[t] + 0.3 * x[t - 1] + 0.5 * common[t] + noise[t]
    columns = {"y": y, "s": s, "x": x, "z": z, "z2": z2, "w": rng.uniform(0.5, 2, n)}
    columns["g"] = rng.choice(["a", "b", "c"], n)
    return pd.DataFrame(columns, index=pd.period_range("1980Q1", periods=n, freq="Q"))
