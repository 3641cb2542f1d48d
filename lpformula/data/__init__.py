"""The calendar, the panel grid and the user's columns.

It knows nothing of formulas, and imports only the package's small shared modules.
"""
