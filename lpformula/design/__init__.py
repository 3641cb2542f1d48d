"""From a specification and data to the matrices of each horizon, and the facts of a fit.

It imports ``data`` and ``formula``, and estimates nothing.
"""
