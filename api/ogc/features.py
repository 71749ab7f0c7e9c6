"""A `gis` view as features. PostgreSQL writes the GeoJSON, and it is passed on unread."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from flask import g
from psycopg import sql
from pygeoapi.provider.base import BaseProvider
from werkzeug.exceptions import BadRequest

from dengis.api.ogc import conditions, cql
from dengis.api.store import store
from dengis.db.connection import Connection, names, value

_PARAMETERS = {"f", "lang", "limit", "offset", "after", "bbox", "bbox-crs", "crs", "datetime", "resulttype"}
_PARAMETERS |= {"sortby", "properties", "skipGeometry", "filter", "filter-lang", "filter-crs"}
# A whole number keeps its point, or GDAL would take the column for integers and cut later rows short.
_NUMBER = "CASE WHEN {0} = trunc({0}) AND abs({0}) < 1e15 THEN ({0}::bigint || '.0')::json ELSE to_json({0}) END AS {0}"
# JSON has no bare line break, so one marks where each feature ends.
_PAGE = """
SELECT count(*), textsend(string_agg(concat('{{"type":"Feature","id":', to_json(page.{key}),
    ',"geometry":', coalesce({shape}, 'null'), ',"properties":', to_json(shown), '}}'), E',\\n'))
FROM ({rows}) page, LATERAL (SELECT {columns}) shown
"""
_FAR = 10_000  # from this offset on, keys are skipped from the nearer end
_counts: dict[tuple[Any, ...], int] = {}


@dataclass(frozen=True)
class Page:
    features: bytes  # with commas between them
    returned: int
    more: bool
    last_key: str | None


class ViewFeatures(BaseProvider):
    """Reads `data` (the view), `time_field`, `end_field` and `order` from its entry in pygeoapi-config.yml."""

    def __init__(self, provider_def: dict[str, Any]) -> None:
        super().__init__(provider_def)
        self.layer, self._entry = store().layers[self.data], provider_def
        self.view, self.id_field = sql.Identifier("gis", self.data), self.layer.key
        self._fields = self.get_fields()

    def get_fields(self) -> dict[str, dict[str, str]]:
        return {
            name: {"description": field.comment, "type": field.kind}
            | ({"type": "string", "format": field.kind} if field.kind.startswith(("date", "time")) else {})
            for name, field in self.layer.fields.items()
        }

    def where(self, args: Mapping[str, str]) -> sql.Composable:
        tests: list[sql.Composable] = [sql.SQL("true")]
        if "bbox" in args:
            test = conditions.within_box(args["bbox"], conditions.crs(args, "bbox-crs"))
            tests.append(test if self.layer.geometry else sql.SQL("false"))
        if "datetime" in args:
            tests.append(conditions.within_time(args["datetime"], self._entry))
        if "filter" in args:
            language = args.get("filter-lang", "cql2-text")
            tests.append(cql.to_sql(args["filter"], language, self.layer, conditions.crs(args, "filter-crs")))
        for name in sorted(args.keys() - _PARAMETERS):
            if name not in self.layer.fields:  # dropping a mistyped filter would answer with every row
                raise BadRequest(f"{name!r} is neither a parameter nor a property of {self.data}")
            tests.append(conditions.equals(name, self.layer.fields[name].kind, args[name]))
        return sql.SQL(" AND ").join(tests)

    def columns(self, args: Mapping[str, str]) -> list[str]:
        chosen = list(dict.fromkeys(filter(None, args.get("properties", "").split(",")))) or list(self.layer.fields)
        if unknown := set(chosen) - set(self.layer.fields):
            raise BadRequest(f"properties names {unknown.pop()!r}, which {self.data} does not have")
        return chosen

    def order(self, args: Mapping[str, str]) -> list[tuple[str, bool]]:
        """What to sort by before the key, and whether downwards."""
        # An unescaped + arrives as a space.
        keys = [key.strip() for key in args["sortby"].split(",")] if "sortby" in args else []
        if not all(key.lstrip("+-") in self.layer.fields for key in keys):
            raise BadRequest("sortby must name properties, as in sortby=region,-score")
        return [(key.lstrip("+-"), key.startswith("-")) for key in [*keys, *self._entry.get("order", [])]]

    def rows(
        self, conn: Connection, args: Mapping[str, str], where: sql.Composable, offset: int, limit: int
    ) -> sql.Composable:
        """The key is sorted by last, so pages never overlap."""
        order, key = self.order(args), sql.Identifier(self.id_field)
        if not order and "after" in args:
            last = conditions.typed("after", self.layer.fields[self.id_field].kind, args["after"])
            where, offset = sql.SQL("{} AND {} > {}").format(where, key, last), 0
        elif not order and offset:  # skipping keys costs a fraction of skipping rows
            behind = self.count(conn, where) - offset - 1 if offset >= _FAR else -1
            skip = (
                sql.SQL("DESC OFFSET {}").format(behind)
                if 0 <= behind < offset
                else sql.SQL("OFFSET {}").format(offset)
            )
            first = sql.SQL("SELECT {0} FROM {1} WHERE {2} ORDER BY {0} {3} LIMIT 1")
            first_key = first.format(key, self.view, where, skip)
            where, offset = sql.SQL("{} AND {} >= ({})").format(where, key, first_key), 0
        sorting = [sql.SQL("{} DESC NULLS LAST" if down else "{}").format(sql.Identifier(name)) for name, down in order]
        return sql.SQL("SELECT * FROM {} WHERE {} ORDER BY {} LIMIT {} OFFSET {}").format(
            self.view, where, sql.SQL(", ").join([*sorting, key]), limit, offset
        )

    def shape(self, args: Mapping[str, str], template: str) -> sql.Composable | None:
        system = conditions.crs(args, "crs")
        if conditions.typed("skipGeometry", "boolean", args.get("skipGeometry", "false")) or not self.layer.geometry:
            return None
        return sql.SQL(template).format(system.out(sql.Identifier("geom")))

    def page(self, conn: Connection, args: Mapping[str, str], where: sql.Composable, offset: int, limit: int) -> Page:
        query = sql.SQL(_PAGE).format(
            rows=self.rows(conn, args, where, offset, limit + 1),
            key=sql.Identifier(self.id_field),
            shape=self.shape(args, "ST_AsGeoJSON({}, 7, 0)") or sql.NULL,
            columns=sql.SQL(", ").join(
                sql.SQL(_NUMBER if self.layer.fields[name].kind == "number" else "{}").format(sql.Identifier(name))
                for name in self.columns(args)
            ),
        )
        [(found, features)] = conn.execute(query, binary=True)
        if found <= limit:
            return Page(features or b"", found, False, None)
        end = features.rindex(b",\n")
        last = json.loads(features[features.rfind(b"\n", 0, end) + 1 : end])
        return Page(features[:end], limit, True, str(last["id"]))

    def table(
        self, conn: Connection, args: Mapping[str, str], where: sql.Composable, offset: int, limit: int
    ) -> tuple[Sequence[str], list[Any]]:
        """As in an export, a point is its lon and lat, and another shape is WKT."""
        columns, shape = self.columns(args), self.shape(args, ", ST_AsText({}, 7)")
        if "lon" in columns and "crs" not in args:
            shape = None
        query = sql.SQL("SELECT {}{} FROM ({}) page").format(
            names(columns), shape or sql.SQL(""), self.rows(conn, args, where, offset, limit)
        )
        return columns + ["geometry"] * bool(shape), conn.execute(query).fetchall()

    def count(self, conn: Connection, where: sql.Composable) -> int:
        """Remembered until the data changes, since each page of a long listing asks again."""
        query = sql.SQL("SELECT count(*) FROM {} WHERE {}").format(self.view, where)
        key = (value(conn, "SELECT gis.data_version()"), g.caller and (g.caller.unit_id,), query.as_string(conn))
        if (known := _counts.get(key)) is None:
            if len(_counts) > 1000:
                _counts.clear()
            known = _counts[key] = value(conn, query)
        return known
