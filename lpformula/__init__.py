"""Local projections from a formula."""

__version__ = "0.1.0"
