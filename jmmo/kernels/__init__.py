"""Internal: masked, fixed-shape array kernels. Arrays in, arrays out."""
