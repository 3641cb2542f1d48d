"""Bias corrections, and their table.

They import ``estimators``, and nothing else of inference.
"""
