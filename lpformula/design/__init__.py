"""From a specification and data to the matrices of each horizon."""
