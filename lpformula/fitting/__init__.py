"""From a design and the options of ``fit`` to results."""
