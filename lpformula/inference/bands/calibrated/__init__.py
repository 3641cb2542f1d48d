"""The calibrated band: a rule that picks among the other bands, estimators and bootstraps.

``routes`` has the rule, and ``band`` adds what weak instruments need.
"""
