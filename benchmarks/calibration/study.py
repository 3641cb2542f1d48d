"""The calibration study: prints the tables of docs/calibration.rst."""

from collections.abc import Callable
from functools import partial
from pathlib import Path

from bias import bias
from false_rejections import significance
from intervals import clusters, intervals, joint, variants
from study_tables import Settings, argument_parser


def main() -> None:
    parts: dict[str, Callable[..., None]] = {
        part.__name__: part for part in (intervals, variants, joint, clusters, significance, bias)
    }
    parser = argument_parser(__doc__)
    parser.add_argument("--parts", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--figure", type=Path, help="where to save the figure on bias")
    arguments = parser.parse_args()
    parts["bias"] = partial(bias, figure=arguments.figure)
    for name in arguments.parts:
        parts[name](Settings(arguments.reps, arguments.n_jobs, arguments.seed))


if __name__ == "__main__":
    main()
