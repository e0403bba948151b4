"""One run as pure functions: its task, its steps, and the loop over them."""

from jmmo import _originals

_originals.record(__name__)
