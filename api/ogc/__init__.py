"""Private: the OGC API."""

__all__: list[str] = []
