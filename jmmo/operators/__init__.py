"""Internal: variation, mating, crowding and survival, built on the kernels."""
