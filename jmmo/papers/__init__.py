"""The papers' protocols and figures, and ours beside them."""
