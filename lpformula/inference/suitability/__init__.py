"""Whether a covariance suits the sample and the shock.

It imports ``covariance``.
"""
