"""The calendar, the panel grid and column checks."""
