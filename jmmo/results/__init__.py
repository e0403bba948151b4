"""What a run gives: results, their modes, their tables and their files."""
