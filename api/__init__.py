"""Private: what leaves dengis (the OGC API, the web pages, QGIS projects, notices) and who may have it."""

__all__: list[str] = []
