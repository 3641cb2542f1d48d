"""Example data: small sets that come with the dependencies, and replication files on demand.

It imports only the small shared modules.
"""

from lpformula.datasets.bundled import load_grunfeld, load_macro, load_wage_panel
from lpformula.datasets.replication import (
    load_barnichon_brownlees,
    load_gertler_karadi,
    load_macrohistory,
    load_ramey_zubairy,
)

__all__ = [
    "load_barnichon_brownlees",
    "load_gertler_karadi",
    "load_grunfeld",
    "load_macro",
    "load_macrohistory",
    "load_ramey_zubairy",
    "load_wage_panel",
]
