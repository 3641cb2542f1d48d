"""Results as matplotlib figures.

It reads the public members of ``results`` and takes its wording from ``report``. matplotlib is
imported only to draw.
"""
