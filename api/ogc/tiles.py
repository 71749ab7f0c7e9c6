"""A `gis` view as vector tiles. pygeoapi describes the tile sets, and the tiles are served from here."""

import gzip
import hashlib
import math
from typing import Any

from flask import Response, abort, g, request
from psycopg import sql
from pygeoapi.models.provider.base import TileMatrixSetEnum
from pygeoapi.provider.base_mvt import BaseMVTProvider

from dengis.api.ogc import replies
from dengis.api.ogc.catalogue import catalogue
from dengis.api.ogc.conditions import typed
from dengis.api.ogc.features import ViewFeatures
from dengis.api.ogc.items import querying
from dengis.api.store import store
from dengis.db.connection import Connection, names, value

DEEPEST = 22
_SCHEME = TileMatrixSetEnum.WEBMERCATORQUAD.value
_MARGIN = 1 / 32
_MOST_POINTS, _MOST_BYTES = 6000, 500_000
_CELLS = 96  # along a tile's side, once its points are counted by cell

# The SRID is a number: as 'EPSG:3857' it costs tens of milliseconds a point.
_TILE = """
WITH found AS MATERIALIZED (SELECT {columns}, geom FROM {view} WHERE geom && {box} AND {where} LIMIT {most} + 1)
SELECT CASE WHEN (SELECT count(*) FROM found) <= {most} THEN (
    SELECT coalesce(ST_AsMVT(tile, {name}, {extent}), '') FROM (
        SELECT {columns}, ST_AsMVTGeom(ST_Transform({shape}, 3857), {envelope}, {extent}, {extent} / 32) AS geom
        FROM found
    ) tile WHERE geom IS NOT NULL) END
"""
_COUNTS = """
SELECT ST_AsMVT(tile, {name}) FROM (
    SELECT count(*)::integer AS point_count,
        ST_AsMVTGeom(ST_Transform(ST_Point(avg(lon), avg(lat), 4326), 3857), {envelope}, 4096, 128) AS geom
    FROM (SELECT ST_X(geom) AS lon, ST_Y(geom) AS lat FROM {view} WHERE geom && {box} AND {where} OFFSET 0) points
    GROUP BY floor(lon / {dx})::bigint, floor(lat / {dy})::bigint
) tile WHERE geom IS NOT NULL
"""


def columns_of(entry: dict[str, Any]) -> list[str]:
    """Those that the entry lists, or all, and those that the layer's style needs."""
    layer, style = store().layers[entry["data"]], store().styles[entry["data"]]
    styled = [style.by, style.label, style.radius, style.radius and "lat", style.colour_column, *(style.only or [])[:1]]
    return list(dict.fromkeys([*entry.get("columns", layer.fields), *filter(None, styled)]))


class ViewTiles(BaseMVTProvider):
    """Reads `data` (the view) and `columns` (those that tiles carry; all by default) from its entry."""

    def __repr__(self) -> str:
        return f"<ViewTiles> {self.data}"

    def get_layer(self) -> str:
        return str(self.data)

    def get_tiling_schemes(self) -> list[Any]:
        return [_SCHEME]

    def get_tiles_service(self, baseurl: str, servicepath: str) -> dict[str, Any]:
        return {"links": [{"type": self.mimetype, "rel": "item", "title": "Vector tiles", "href": servicepath}]}

    def get_metadata(self, dataset: str, server_url: str, tileset: str, title: str, **_: Any) -> dict[str, Any]:
        check_scheme(tileset)
        template = f"{server_url}/collections/{dataset}/tiles/{tileset}/{{tileMatrix}}/{{tileRow}}/{{tileCol}}?f=mvt"
        return {
            "title": title,
            "dataType": "vector",
            "crs": _SCHEME.crs,
            "tileMatrixSetURI": _SCHEME.tileMatrixSetURI,
            "layers": [{"id": dataset, "dataType": "vector"}],
            "links": [
                {"type": self.mimetype, "rel": "item", "templated": True, "href": template},
                {
                    "type": "application/json",
                    "rel": "http://www.opengis.net/def/rel/ogc/1.0/tiling-scheme",
                    "href": f"{server_url}/TileMatrixSets/{tileset}",
                },
            ],
        }


def tile(name: str, matrix: str, z: str, y: str, x: str) -> Response:
    entry = catalogue().provider(name, "tile")
    replies.wanted_format("mvt", "pbf")
    check_scheme(matrix)
    zoom, row, column = (
        typed(f"the tile's {part}", "integer", text) for part, text in zip("zyx", (z, y, x), strict=True)
    )
    if not (0 <= zoom <= DEEPEST and 0 <= row < 2**zoom and 0 <= column < 2**zoom):
        abort(404, f"there is no tile {z}/{y}/{x}: z is 0 to {DEEPEST}, and y and x are under 2 to the power z")
    features = ViewFeatures(catalogue().provider(name, "feature"))
    # Clients add parameters of their own to tiles, to get past caches.
    known = {"datetime", "filter", "filter-lang", "filter-crs", *features.layer.fields}
    where = features.where({key: text for key, text in request.args.items() if key in known})
    catalogue().note_read(name)
    compress = "gzip" in request.accept_encodings
    with querying() as conn:
        version = value(conn, "SELECT gis.data_version()"), g.caller and (g.caller.unit_id,), compress
        tag = hashlib.sha256(repr(version).encode()).hexdigest()[:32]
        body = None if request.if_none_match.contains_weak(tag) else _draw(conn, entry, where, zoom, row, column)
    response = Response(status=304 if body is None else 200 if body else 204, content_type=entry["format"]["mimetype"])
    if body:
        response.data = gzip.compress(body, 1, mtime=0) if compress else body
        if compress:
            response.content_encoding = "gzip"
    response.set_etag(tag)
    response.vary.add("Accept-Encoding")
    response.cache_control.no_cache = True
    return response


def _draw(conn: Connection, entry: dict[str, Any], where: sql.Composable, zoom: int, row: int, column: int) -> bytes:
    """The most detailed form that is small enough."""
    name, columns = entry["data"], columns_of(entry)
    layer, style = store().layers[name], store().styles[name]
    west, north = _degrees(zoom, column - _MARGIN, row - _MARGIN)
    east, south = _degrees(zoom, column + 1 + _MARGIN, row + 1 + _MARGIN)
    box = sql.SQL("ST_MakeEnvelope({}, {}, {}, {}, 4326)").format(west, south, east, north)
    envelope = sql.SQL("ST_TileEnvelope({}, {}, {})").format(zoom, column, row)
    parts = {"name": name, "view": sql.Identifier("gis", name), "box": box, "envelope": envelope, "where": where}

    def drawn(query: str, **more: Any) -> bytes | None:
        found = conn.execute(sql.SQL(query).format(**parts, **more), binary=True).fetchone()
        return found[0] if found and found[0] is not None and len(found[0]) <= _MOST_BYTES else None

    if style.shape == "Point":
        whole = drawn(_TILE, columns=names(columns), shape=sql.SQL("geom"), extent=4096, most=_MOST_POINTS)
        return drawn(_COUNTS, dx=(east - west) / _CELLS, dy=(north - south) / _CELLS) or b"" if whole is None else whole
    few = list(dict.fromkeys(filter(None, [layer.key, style.by, *(style.only or [])[:1]])))
    shape = sql.SQL("ST_ClipByBox2D(geom, {})").format(box)
    for kept, extent in ((columns, 4096), (few, 1024), (few, 256)):
        if (whole := drawn(_TILE, columns=names(kept), shape=shape, extent=extent, most=2**31 - 2)) is not None:
            return whole
    abort(400, "this tile would be over 500 kB: choose a datetime, or zoom in")


def check_scheme(name: str) -> None:
    if name != _SCHEME.tileMatrixSet:
        abort(404, f"there is no tile matrix set {name!r}; use {_SCHEME.tileMatrixSet}")


def _degrees(zoom: int, column: float, row: float) -> tuple[float, float]:
    return column / 2**zoom * 360 - 180, math.degrees(math.atan(math.sinh(math.pi * (1 - row / 2 ** (zoom - 1)))))
