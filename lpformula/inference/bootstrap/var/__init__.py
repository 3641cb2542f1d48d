"""The VAR bootstrap of one time series.

It imports ``design.var``, and ``draws`` and ``request`` beside it.
"""
