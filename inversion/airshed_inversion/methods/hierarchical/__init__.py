"""The hierarchical inversion: factors, patterns and the sizes of the errors, found together."""
