"""Instruments: what each model writes, and the settings that say where its data is."""
