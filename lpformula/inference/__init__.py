"""From influence to covariances, bands and tests: arrays in, arrays out."""
