"""Coverage and width of every covariance, correction and band in a time series."""

from dataclasses import dataclass
from typing import Any

from study_tables import Settings, print_table

from lpformula.simulate import VAR, autoregression, noisy_instrument

DRAWS = 199
HC3 = {"cov_type": "HC3"}
BOOTSTRAP = {"method": "bootstrap", "reps": DRAWS}
COVARIANCES: dict[str, dict[str, Any]] = {
    "HAC (default)": {},
    "HAC, automatic lags": {"cov_type": "HAC", "cov_kwds": {"maxlags": "auto"}},
    "EWC": {"cov_type": "EWC"},
    **{name: {"cov_type": name} for name in ("nonrobust", "HC0", "HC1", "HC2", "HC3")},
}
JOINT: dict[str, dict[str, Any]] = {
    "sup-t, HAC": {"method": "sup-t", "reps": 1000},
    "sup-t, HC3": {"method": "sup-t", "reps": 1000, **HC3},
    **{f"{name}, HC3": {"method": name, **HC3} for name in ("bonferroni", "scheffe", "jorda")},
    "bootstrap-sup-t": {"method": "bootstrap-sup-t", "reps": DRAWS},
}


@dataclass(frozen=True)
class Case:
    process: VAR
    lags: int = 1
    instrumented: bool = False

    def formula(self, more_lags: int = 0) -> str:
        series, parts = ("y, s", " | iv(z)") if self.instrumented else ("y", "")
        return f"y ~ lp(s, h=0:12) + lags({series}, {self.lags + more_lags}){parts}"


PERSISTENCE = {f"root {rho}": Case(autoregression(rho)) for rho in (0.5, 0.95, 1)}
CASES = {
    **PERSISTENCE,
    "hump": Case(autoregression(0.95, psi=0.4), lags=2),
    "volatile": Case(autoregression(0.95).with_volatility()),
    "sparse": Case(autoregression(0.95).with_sparse_shock()),
    "weak IV": Case(noisy_instrument(noise=8), instrumented=True),
}


def cells(study: Any, measure: str = "worst_coverage") -> dict[str, str]:
    """Each band's coverage, with its median width averaged over the horizons."""
    widths = study.bands["median_width"].groupby("band").mean()
    return {band: f"{rate:.3f} ({widths[band]:.2f})" for band, rate in study.joint[measure].items()}


def pointwise(settings: Settings, case: Case, periods: int, share: float) -> dict[str, str]:
    def run(bands: dict[str, Any], share: float, more_lags: int = 0, **fit: str) -> dict[str, str]:
        options = {"periods": periods, "conf_bands": bands, "fit": fit}
        return cells(settings.run(case.process, case.formula(more_lags), share=share, **options))

    bands = {
        **COVARIANCES,
        "bootstrap": BOOTSTRAP,
        "block bootstrap": BOOTSTRAP | {"scheme": "block"},
    }
    if case.instrumented:
        bands["anderson-rubin, HAC"] = {"method": "anderson-rubin"}
        bands["anderson-rubin, HC3"] = {"method": "anderson-rubin", **HC3}
    column = run(bands, share)
    column |= run({"one more lag, HC3": HC3}, 0.4, more_lags=1)
    column |= run({"matrix, HC3": HC3}, 0.4, bias_correction="matrix")
    if not case.instrumented:
        column |= run({"recursive, HC3": HC3}, 0.4, bias_correction="recursive")
    return column


def intervals(settings: Settings) -> None:
    for periods, main in [(100, PERSISTENCE), (250, ["weak IV"])]:
        columns = {
            name: pointwise(settings, case, periods, 1 if name in main else 0.4)
            for name, case in CASES.items()
        }
        print_table(f"Coverage at the worst horizon (width), T={periods}", columns)


def joint(settings: Settings) -> None:
    for periods in (100, 250):
        options = {"periods": periods, "conf_bands": JOINT}
        columns = {
            name: cells(
                settings.run(case.process, case.formula(), share=0.25, **options), "coverage"
            )
            for name, case in CASES.items()
        }
        print_table(f"Coverage of the whole path (width), T={periods}", columns)


def variants(settings: Settings) -> None:
    """Other ways to run the VAR bootstrap at T=100."""
    plain = {"conservative=False": BOOTSTRAP | {"conservative": False}}
    columns = {}
    for name, case in PERSISTENCE.items():
        runs = [
            (plain, 1, 0, {}),
            ({"with the matrix correction": BOOTSTRAP}, 0.4, 0, {"bias_correction": "matrix"}),
            ({"with 4 lags": BOOTSTRAP}, 0.4, 3, {}),
        ]
        columns[name] = {
            band: cell
            for bands, share, more, fit in runs
            for band, cell in cells(
                settings.run(
                    case.process, case.formula(more), share=share, conf_bands=bands, fit=fit
                )
            ).items()
        }
    print_table("Variants of the VAR bootstrap, T=100", columns)


def clusters(settings: Settings) -> None:
    """Panels without effects, so that no bias is mixed with the bootstrap's own error."""
    by_entity = {"cov_type": "cluster"}
    panels = {
        "6 entities": (6, False, by_entity),
        "20 entities": (20, False, by_entity),
        "20 entities, common shock": (20, True, {"cov_type": "driscoll-kraay"}),
    }
    bands = {"analytic": {}, "bootstrap": BOOTSTRAP, "bootstrap-sup-t": JOINT["bootstrap-sup-t"]}
    columns = {}
    for name, (entities, is_common, fit) in panels.items():
        process = autoregression(0.5).panel(entities, effect_sd=0, common_shock=is_common)
        formula = "y ~ lp(s, h=0:4) + lag(y)"
        study = settings.run(process, formula, share=0.5, periods=40, fit=fit, conf_bands=bands)
        whole_path = cells(study, "coverage")["bootstrap-sup-t"]
        columns[name] = cells(study) | {"bootstrap-sup-t": whole_path}
    print_table("Panels, T=40", columns)
