"""What needs attention, in plain words."""
