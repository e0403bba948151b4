"""One run as pure functions: its task, its steps, and the loop over them."""
