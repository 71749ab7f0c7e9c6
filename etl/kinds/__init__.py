"""Private: one module for each kind of data that can be loaded."""

__all__: list[str] = []

# Each is a module here that defines KIND.
KINDS = (
    "cases",
    "visits",
    "areas",
    "counts",
    "gazetteer",
    "rasters",
    "weather",
    "surveys",
    "actions",
    "roads",
    "factors",
)
