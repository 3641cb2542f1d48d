"""Bootstrap schemes, and their table.

They import ``covariance`` and ``suitability``.
"""
