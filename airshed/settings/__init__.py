"""A station's settings file: read, checked, and resolved into plans for the science."""
