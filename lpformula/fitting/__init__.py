"""From a design and the options of ``fit`` to results.

It reads the tables of methods and corrections, and imports ``results`` and what lies below.
"""
