"""Feasible GLS, and the one-step model behind it.

It imports ``method`` and ``least_squares``.
"""
