"""Only the bench scripts still call this. The library's cache needs no turning on."""


def enable() -> None:
    """Do nothing."""
