"""From a design to estimates and their influence.

Each estimator is a ``Method``, and ``methods`` is their table. They import ``design`` and what lies
below it, and know nothing of covariances.
"""
