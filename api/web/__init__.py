"""Private: the web pages, a module for each."""

__all__: list[str] = []
