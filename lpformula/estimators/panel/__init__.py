"""Panel estimators that are least squares on transformed or split rows.

They import ``method`` and ``least_squares``.
"""
