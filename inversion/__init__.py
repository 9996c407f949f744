"""Concentrations to regional emissions. Reserved: no inversion exists yet."""
