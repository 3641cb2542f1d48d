"""Arellano-Bond and Blundell-Bond GMM.

It imports ``panel``, ``native``, ``method`` and ``least_squares``.
"""
