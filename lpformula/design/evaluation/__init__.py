"""Expressions to columns on the grid.

It imports ``operators`` for the language, and ``foreign`` for all other code.
"""
