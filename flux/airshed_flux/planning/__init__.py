"""Loops planned before take-off: their radius, heights, time and detection limit."""
