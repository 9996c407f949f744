"""Known truths, and the files that instruments would write of them."""
