"""The numbers of lpirfs, Stata, MATLAB and plm on real data."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest

import lpformula as lpf

pytestmark = pytest.mark.filterwarnings("error::lpformula.LPWarning")

# Other programs give these numbers without a word. Each warning is deserved.
WARNINGS = {
    "multiplier-by-slack": {"ConcentratedShockWarning"},  # in slack, the news is mostly 1941
    "romer-significance-constant": {"ConstantBandWarning"},  # the outcome is cumulated
    "jst-cluster": {"FewClustersWarning"},  # 18 countries
    "jst-iv": {"FewClustersWarning"},
    "jst-jackknife": {"FewClustersWarning", "CommonShockWarning"},  # their rates move together
    "jst-first-difference": {"InconsistentEstimatorWarning"},
    "arellano-bond-2-step": {"FewClustersWarning"},  # a few firms hold most changes in wages
}


@pytest.mark.parametrize("backend", ["auto", "batched"])
@pytest.mark.parametrize("topic", ["core", "panel", "systems", "bias"])
def test_reference_cases(shared, topic, backend):
    cases = json.loads((shared / "reference" / "cases.json").read_text(encoding="utf-8"))
    cases = [case for case in cases if case["topic"] == topic]
    assert cases
    for case in cases:
        data = pd.read_csv(shared / "data" / case["data"])
        if rows := case.get("rows"):
            data = data.query(rows) if isinstance(rows, str) else data.iloc[rows[0] : rows[1]]
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = lpf.lp(case["formula"], data, **case.get("model", {}))
            result = model.fit(**{"backend": backend, **case.get("fit", {})})
            if "then" in case:
                result = getattr(result, case["then"][0])(**case["then"][1])
        said = {w.category.__name__ for w in caught if issubclass(w.category, lpf.LPWarning)}
        assert said == WARNINGS.get(case["name"], set()), case["name"]
        frame = result.to_frame() if isinstance(result, lpf.LPResults) else result
        for column, listed in case["expect"].items():
            expected = np.array(listed, dtype=float)
            checked = np.isfinite(expected)
            np.testing.assert_allclose(
                frame[column].to_numpy(float)[checked],
                expected[checked],
                rtol=0,
                atol=case["rtol"] * np.nanmax(np.abs(expected)),
                err_msg=f"{case['name']}: {column}",
            )


def test_diagnostics_match_table_3_of_the_lpirfs_paper(shared):
    data = pd.read_csv(shared / "data" / "interest_rules.csv")
    names = "GDP_gap, Infl, FF"
    formula = f"GDP_gap + Infl + FF ~ lp(chol({names}, lags=4), h=0:12) + lags({names}, 3)"
    table = lpf.lp(formula, data).fit().diagnostics.xs(1, level="horizon")
    printed = [[0.91, 0.90, 146.88], [0.84, 0.83, 77.17], [0.94, 0.93, 218.74]]
    assert table[["rsquared", "rsquared_adj", "fvalue"]].round(2).to_numpy().tolist() == printed
