"""Results as text: the summary with its notes and equation, comparison tables, and their escaping.

It reads the public members of ``results``. statsmodels is imported only to make a table.
"""
