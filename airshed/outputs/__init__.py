"""Tables as CSV, NetCDF and SQLite."""
