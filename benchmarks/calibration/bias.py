"""The experiments on bias of Herbst and Johannsen (2020): figures 2 to 6, 9 and 10."""

from pathlib import Path

import numpy as np
import pandas as pd
from study_tables import Settings, print_table

from lpformula.simulate import VAR, autoregression

PROCESSES = {"AR(1)": autoregression(0.99), "AR(2)": autoregression(0.99, psi=0.4)}
BIAS_HORIZONS = {50: 20, 100: 25, 200: 50}
PLAIN = "y ~ lp(s, h=0:20)"
SHOWN = 10


def approximate_mean(process: VAR, periods: int) -> pd.Series:
    """The paper's equation 6, for a regression without controls."""
    truth = process.response("y", "s", 2 * periods).to_numpy()
    means = []
    for h in range(21):
        rows, distance = periods - h, np.abs(np.arange(len(truth)) - h)
        weights = np.where(distance > 0, np.maximum(1 - distance / rows, 0), 0)
        means.append(truth[h] - weights @ truth / (rows - 1))
    return pd.Series(means)


def mean_estimates(settings: Settings, process: VAR, periods: int) -> pd.DataFrame:
    def mean(formula: str, **fit: object) -> pd.Series:
        return settings.run(process, formula, share=0.4, periods=periods, fit=fit).accuracy["mean"]

    corrected = {"bias_correction": "matrix", "bias_horizon": BIAS_HORIZONS[periods]}
    return pd.DataFrame(
        {
            "truth": process.response("y", "s", 20),
            "no controls": mean(PLAIN),
            "equation 6": approximate_mean(process, periods),
            "controls": mean(f"{PLAIN} + lags(y, {len(process.coefs)})"),
            "no controls, corrected": mean(PLAIN, **corrected),
        }
    )


def bias(settings: Settings, figure: Path | None) -> None:
    means = {
        f"{name}, T={periods}": mean_estimates(settings, process, periods)
        for name, process in PROCESSES.items()
        for periods in BIAS_HORIZONS
    }
    columns = {title: dict(frame.loc[SHOWN].map("{:.2f}".format)) for title, frame in means.items()}
    for name, process in PROCESSES.items():
        formula = f"y ~ lp(s, h=[{SHOWN}]) | fe(entity)"
        mean = settings.run(process.panel(25), formula, share=0.1).accuracy["mean"].item()
        columns[f"{name}, T=100"]["no controls, 25 entities"] = f"{mean:.2f}"
    print_table(f"Mean estimate at h={SHOWN}", columns)
    if figure is not None:
        draw(means, figure)


def draw(means: dict[str, pd.DataFrame], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 5.5), layout="constrained")
    axes = figure.subplots(2, 3, sharex=True, sharey="row")
    styles = [
        ("black", "-"),
        ("#D55E00", "-"),
        ("#D55E00", ":"),
        ("#0072B2", "--"),
        ("#009E73", "-."),
    ]
    for ax, (title, frame) in zip(axes.flat, means.items(), strict=True):
        for name, (colour, line) in zip(frame, styles, strict=True):
            ax.plot(frame[name], color=colour, linestyle=line, label=name)
        ax.set(title=title, xticks=range(0, 21, 5))
    for ax in axes[-1]:
        ax.set_xlabel("Horizon")
    figure.supylabel("Mean estimate", fontsize="medium")
    figure.legend(handles=axes[0, 0].lines, loc="outside upper center", ncols=5, frameon=False)
    figure.savefig(path, dpi=90)
