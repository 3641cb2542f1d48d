"""A formula written on the series of a VAR, so that samples can be simulated for it.

It imports the finished ``design``.
"""
