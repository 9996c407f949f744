"""The steps from a station's files to its tables, shared by the workflows that need them."""
