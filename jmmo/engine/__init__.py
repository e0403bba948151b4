"""Internal: the only owner of jit, loops over generations, devices, budget and checkpoints."""
