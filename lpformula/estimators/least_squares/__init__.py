"""One regression by OLS, WLS or 2SLS, with its effects absorbed.

Of the estimators it imports only ``block``, and all the others build on it.
"""
