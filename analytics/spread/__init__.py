"""Private: how dengue spreads between areas."""

__all__: list[str] = []
