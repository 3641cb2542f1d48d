"""Confidence bands, with their table, and significance bands.

They import ``bootstrap`` and ``covariance``.
"""
