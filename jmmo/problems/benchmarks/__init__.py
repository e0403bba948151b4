"""The test problems, a family to a file, and their reference sets."""
