"""The panel VAR: a process fitted to a panel, and the bootstrap that draws from it.

It imports ``design.var``, and ``draws`` and ``request`` beside it.
"""
