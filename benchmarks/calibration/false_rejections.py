"""Size and power of the significance bands at a nominal 5%, for h = 0..12.

The design is that of Inoue, Jordà and Kuersteiner (2024, section 6.3). A sample counts as a
rejection if the estimate leaves the band at any horizon.
"""

from study_tables import Settings, argument_parser, print_table

import lpformula as lpf

PLAIN = "y ~ lp(s, h=0:12) | iv(z)"
CONTROLLED = "y ~ lp(s, h=0:12) + lag(y) + lag(s) | iv(z)"
BANDS = {
    "constant, 8 lags": {"constant": True, "maxlags": 8},
    "asymptotic, 8 lags": {"maxlags": 8},
    "asymptotic, default": {},
    "bootstrap, blocks of 8": {"method": "bootstrap", "block_length": 8, "reps": 499},
    "sign-flip, blocks of 1": {"method": "sign-flip", "block_length": 1, "reps": 499},
    "sign-flip, default": {"method": "sign-flip", "reps": 499},
}


def rejections(
    settings: Settings, formula: str, beta: float, periods: int, share: float
) -> dict[str, str]:
    process = lpf.simulate.feedback_system(beta)
    study = settings.run(
        process, formula, share=share, periods=periods, conf_bands=(), significance_bands=BANDS
    )
    return {band: f"{rate:.3f}" for band, rate in study.joint["rejection"].items()}


def significance(settings: Settings) -> None:
    size = {
        f"{name}, T={periods}": rejections(settings, formula, 0, periods, 1)
        for name, formula in {"no controls": PLAIN, "one lag": CONTROLLED}.items()
        for periods in (100, 500)
    }
    print_table("False rejections", size)
    power = {
        f"β={beta}, T={periods}": rejections(settings, PLAIN, beta, periods, 0.5)
        for beta, periods in [(0.25, 100), (0.75, 100), (0.25, 500)]
    }
    print_table("Power, without controls", power)


if __name__ == "__main__":
    arguments = argument_parser(__doc__).parse_args()
    significance(Settings(arguments.reps, arguments.n_jobs, arguments.seed))
