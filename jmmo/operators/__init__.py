"""Internal: variation, mating, crowding and survival, built on the kernels."""

from jmmo import _originals

_originals.record(__name__)
