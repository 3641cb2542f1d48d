"""Labelled numbers, for both kinds of fit, and the functions that become their methods.

The mathematics is in ``inference`` and ``bayes``; text layout and matplotlib are above.
"""
