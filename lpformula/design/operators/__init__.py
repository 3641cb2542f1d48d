"""The operators of the formula language: a file for each family, and their table.

They import ``values``, and reach the evaluator only through their argument.
"""
