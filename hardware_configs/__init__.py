"""Commented settings files for real set-ups, which `airshed init` copies."""
