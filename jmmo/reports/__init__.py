"""Comparisons, tables, pages and figures of stored results."""
