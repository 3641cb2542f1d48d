"""Read dates in any spelling, and count them in whole periods.

Of ``data`` it imports only the column checks.
"""
