"""Splines and curves through a path of responses.

They import ``covariance``.
"""
