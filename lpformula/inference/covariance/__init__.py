"""The covariance estimators, and the choice among them.

Of inference they import only ``responses``.
"""
