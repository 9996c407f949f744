"""The workflows behind `airshed daq`."""
