"""Concentrations and wind to local emissions. Reserved: no flux method exists yet."""
