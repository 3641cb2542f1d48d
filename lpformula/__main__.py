"""``python -m lpformula``: estimate one response on US data, print it and plot it."""

import argparse
import sys
from collections.abc import Sequence
from pathlib import Path

import lpformula as lpf

FORMULA = "unemp ~ lp(gdp, h=0:20) + lags(gdp, unemp, 4)"


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m lpformula",
        description="Estimate the response of US unemployment to a surprise in GDP, 1959-2009, "
        "print the summary and save the plot.",
    )
    parser.add_argument("--version", action="version", version=f"lpformula {lpf.__version__}")
    parser.add_argument(
        "--output",
        type=Path,
        default=Path("lpformula_demo.png"),
        help="where to save the plot: a .png, .pdf or .svg file (default: %(default)s)",
    )
    output = parser.parse_args(arguments).output
    if output.suffix.lower() not in (".png", ".pdf", ".svg"):
        parser.error(f"--output must end in .png, .pdf or .svg, not {output.name!r}")

    import matplotlib

    matplotlib.use("Agg")
    results = lpf.lp(FORMULA, data=lpf.datasets.load_macro()).fit(progress=False)
    print(results.summary())
    figure = results.plot(
        title="US unemployment after an unexpected 1% rise in GDP",
        xlabel="Quarters",
        ylabel="Percentage points",
    )
    try:
        figure.savefig(output, dpi=150)
    except OSError as error:
        print(f"Cannot write {output}: {error.strerror}. Pass another --output.", file=sys.stderr)
        return 1
    print(f"\nThe plot is in {output.resolve()}")
    return 0


if __name__ == "__main__":
    sys.exit(main())
