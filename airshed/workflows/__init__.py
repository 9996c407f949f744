"""One module to a command: each reads, chunks, calls the science and writes."""
