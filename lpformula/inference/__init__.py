"""From influence to covariances, bands and tests: arrays in, arrays out.

It imports ``estimators`` and what lies below, and knows no labels.
"""
