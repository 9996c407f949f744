"""The workflows that take a flight, or make one."""
