"""What a flux run has to say, in plain words."""
