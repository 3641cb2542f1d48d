"""Python code outside the closed core of the language.

Nothing is assumed of it from its name. It is read as a function of columns, and probes show on
which rows it must run, which dates it reads, and what it makes of missing values. It imports
``values``.
"""
