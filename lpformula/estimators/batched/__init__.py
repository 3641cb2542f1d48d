"""All horizons from one updated cross-product.

It imports ``least_squares``, to which it hands what is ill-conditioned.
"""
