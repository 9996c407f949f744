"""Known truths, and the files that instruments would write of them. Shares no code with the science."""
