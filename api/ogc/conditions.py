"""Turns a request's bbox, datetime and property filters into SQL, refusing what is malformed."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import lru_cache
from typing import Any

import pyproj
from psycopg import sql
from werkzeug.exceptions import BadRequest

from dengis.api.ogc.catalogue import CRS84


def _day(text: str) -> date:
    # An unescaped + in a time zone arrives as a space.
    return datetime.fromisoformat(re.sub(r"(T.*) ", r"\1+", text.upper())).date()


def _integer(text: str) -> int:
    if abs(number := int(text)) >= 2**63:
        raise ValueError(text)
    return number


def _string(text: str) -> str:
    if "\0" in text:
        raise ValueError(text)
    return text.encode().decode()  # raises on half a surrogate pair


_READERS: dict[str, tuple[Callable[[str], Any], str]] = {
    "boolean": (lambda text: {"true": True, "1": True, "false": False, "0": False}[text.lower()], "true or false"),
    "integer": (_integer, "a whole number"),
    "number": (float, "a number"),
    "date": (_day, "a date such as 2023-09-24"),
    "date-time": (datetime.fromisoformat, "a time such as 2023-09-24T08:00:00Z"),
    "time": (time.fromisoformat, "a time such as 08:30"),
    "string": (_string, "text without NUL"),
}


def typed(name: str, kind: str, text: str) -> Any:
    read, wanted = _READERS[kind]
    try:
        return read(text)
    except (KeyError, ValueError):
        raise BadRequest(f"{name} must be {wanted}, not {text!r}") from None


def equals(name: str, kind: str, text: str) -> sql.Composable:
    return sql.SQL("{} = {}").format(sql.Identifier(name), sql.Literal(typed(name, kind, text)))


@dataclass(frozen=True)
class Crs:
    uri: str
    srid: int
    north_first: bool

    def out(self, shape: sql.Composable) -> sql.Composable:
        moved = shape if self.srid == 4326 else sql.SQL("ST_Transform({}, {})").format(shape, self.srid)
        return sql.SQL("ST_FlipCoordinates({})").format(moved) if self.north_first else moved

    def back(self, shape: sql.Composable) -> sql.Composable:
        shape = sql.SQL("ST_FlipCoordinates({})").format(shape) if self.north_first else shape
        return sql.SQL("ST_Transform(ST_SetSRID({}, {}), 4326)").format(shape, self.srid)


@lru_cache(64)
def _crs(uri: str) -> Crs | None:
    if uri == CRS84:
        return Crs(uri, 4326, False)
    code = re.fullmatch(r"http://www\.opengis\.net/def/crs/EPSG/0/([0-9]{4,5})", uri)
    try:
        axes = pyproj.CRS.from_epsg(int(code[1])).axis_info if code else []
    except pyproj.exceptions.CRSError:
        return None
    return Crs(uri, int(code[1]), axes[0].direction in ("north", "south")) if code and len(axes) == 2 else None


def crs(args: Mapping[str, str], name: str) -> Crs:
    if (found := _crs(args.get(name, CRS84))) is None:
        raise BadRequest(f"{name} must be a CRS such as http://www.opengis.net/def/crs/EPSG/0/3857")
    return found


def corners(numbers: Sequence[Any]) -> tuple[float, float, float, float]:
    try:
        given = [float(each) for each in numbers]
    except (TypeError, ValueError, OverflowError):
        given = []
    if len(given) not in (4, 6) or not all(map(math.isfinite, given)):
        raise BadRequest("bbox must be four or six finite numbers")
    half = len(given) // 2
    return given[0], given[1], given[half], given[half + 1]


def boxes(numbers: Sequence[Any], system: Crs) -> list[sql.Composable]:
    """Two, where it crosses the antimeridian."""
    west, south, east, north = corners(numbers)
    if system.north_first:
        west, south, east, north = south, west, north, east
    if south > north or (west > east and system.srid != 4326):
        raise BadRequest("bbox must give its lower corner first")
    box = "ST_MakeEnvelope({}, {}, {}, {}, {})"
    if system.srid != 4326:  # its sides are curves in degrees
        box = f"ST_Transform(ST_Segmentize({box}, {max(east - west, north - south, 1e-6) / 32!r}), 4326)"
    spans = [(west, east)] if west <= east else [(west, 180), (-180, east)]
    return [sql.SQL(box).format(w, south, e, north, system.srid) for w, e in spans]


def within_box(text: str, system: Crs) -> sql.Composable:
    tests = (sql.SQL("ST_Intersects(geom, {})").format(box) for box in boxes(text.split(","), system))
    return sql.SQL("({})").format(sql.SQL(" OR ").join(tests))


def days(text: str) -> tuple[date, date]:
    """The first and last day of an instant or an interval."""
    ends = text.split("/")
    first, last = (None if end in ("", "..") else typed("datetime", "date", end) for end in (ends[0], ends[-1]))
    if len(ends) > 2 or not (first or last):
        raise BadRequest("datetime must be a date, or two with / between them of which one may be ..")
    if first and last and first > last:
        raise BadRequest("datetime ends before it starts")
    return first or date.min, last or date.max


def within_time(text: str, entry: Mapping[str, Any]) -> sql.Composable:
    """Rows whose days, from the entry's time_field to its end_field, meet these. A row with no time meets any."""
    first, last = days(text)
    if "time_field" not in entry:
        return sql.SQL("true")
    start, end = (sql.Identifier(entry.get(key, entry["time_field"])) for key in ("time_field", "end_field"))
    return sql.SQL("{} >= {} AND {} <= {}").format(end, first, start, last)
