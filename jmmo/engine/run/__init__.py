"""Taking runs from start to finish on the host: scheduling, progress and stopping."""
