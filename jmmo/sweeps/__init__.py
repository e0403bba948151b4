"""A study's definition, its cells and their store, and running them here or on a cluster."""
