"""Internal: masked, fixed-shape array kernels. Arrays in, arrays out."""

from jmmo import _originals

_originals.record(__name__)
