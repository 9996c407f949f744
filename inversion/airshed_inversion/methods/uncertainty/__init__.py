"""What the papers' formulas leave out of an uncertainty."""
