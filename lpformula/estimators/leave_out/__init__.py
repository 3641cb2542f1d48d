"""Short panels: instrument the shock with its innovation, net of innovations after the outcome."""
