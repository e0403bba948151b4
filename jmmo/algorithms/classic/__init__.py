"""Single-front algorithms that the field measures itself against."""
