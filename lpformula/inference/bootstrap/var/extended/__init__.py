"""The VAR of a formula with states, weights, nonlinear terms or too few lags.

It imports ``design.var``, and the refitting of the linear VAR bootstrap above it.
"""
