"""The workflows behind `airshed flux`."""
