"""One horizon as a labelled result of statsmodels or linearmodels.

It imports ``least_squares``.
"""
