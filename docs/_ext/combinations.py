"""The ``combinations`` directive: the manual's tables, read from the library's own."""

from collections.abc import Iterable, Mapping
from typing import Any

from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from lpformula.design.facts import FACTS
from lpformula.estimators.method import OFFERS
from lpformula.estimators.methods import METHODS
from lpformula.inference.bands.table import BANDS
from lpformula.inference.bias.corrections import CORRECTIONS
from lpformula.inference.bootstrap.schemes import SCHEMES

_WORDS = {"holds": "", "notes": "note", "warns": "warns", "refuses": "refused", None: "refused"}


def _table(title: str, rows: Iterable[list[str]]) -> str:
    lines = ("   " + ", ".join(f'"{cell}"' for cell in row) for row in rows)
    head = f"{title}\n{'-' * len(title)}\n\n.. csv-table::\n   :header-rows: 1\n\n"
    return head + "\n".join(lines) + "\n\n"


def _verdicts(title: str, records: Mapping[str, Any]) -> str:
    """Records that take every fact without remark are listed after the table."""
    cells = {name: [_WORDS[r.needs.verdict(f)] for f in FACTS] for name, r in records.items()}
    plain = [f"``{name}``" for name, column in cells.items() if not any(column)]
    cells = {name: column for name, column in cells.items() if any(column)}
    rows = [[fact.phrase, *row] for fact, *row in zip(FACTS.values(), *cells.values(), strict=True)]
    shown = [["With", *(f"``{name}``" for name in cells)], *(row for row in rows if any(row[1:]))]
    return _table(title, shown) + f"Any fit takes {', '.join(plain)}.\n\n" * bool(plain)


def _offers() -> str:
    rows = [["Estimator", "Covariances", "Offers"]]
    for name, method in METHODS.items():
        offers = ", ".join(text for key, text in OFFERS.items() if key in method.offers)
        covariances = ", ".join(method.covariances[0]) if method.covariances else "all"
        rows.append([f"``{name}``", covariances, offers])
    return _table("What each estimator offers", rows)


class Combinations(SphinxDirective):
    def run(self) -> list[Any]:
        parts = [
            _verdicts("Estimators", METHODS),
            _offers(),
            _verdicts("Bias corrections", CORRECTIONS),
            _verdicts("Confidence bands", BANDS),
            _verdicts("Bootstrap schemes", SCHEMES),
        ]
        return self.parse_text_to_nodes("".join(parts), allow_section_headings=True)


def setup(app: Sphinx) -> None:
    app.add_directive("combinations", Combinations)
