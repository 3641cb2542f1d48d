"""Read dates in any spelling, and count them in whole periods."""
