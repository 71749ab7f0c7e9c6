"""Reads the areas' series as they stood on a date, corrected for late reports."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dengis.analytics.forecast import nowcast
from dengis.analytics.forecast.model import WEATHER, Panel
from dengis.db.area_weather import AreaWeather
from dengis.db.connection import Connection, big_frame, frame, hash_joins, row, value

HAS_SERIES = "SELECT EXISTS (SELECT FROM core.cases) OR EXISTS (SELECT FROM core.counts)"
READS = ("areas", "cases", "counts", "rasters")
_AREAS = """
SELECT t.area_id, t.area, t.region_id, t.region, t.simulated, coalesce(path[depth], -1) AS parent_id, t.depth,
    t.area_id IN (SELECT parent_id FROM core.areas WHERE parent_id <> 0) AS is_total,
    t.area_id IN (SELECT area_id FROM core.area_shapes) AS has_shape, core.first_weekday(t.calendar) AS weekday
FROM core.area_tree t
-- The areas in the extra region have nothing to do with each other, so it is no total.
WHERE t.area_id <> 0 OR EXISTS (SELECT FROM core.counted_cases WHERE area_id = 0) ORDER BY t.area_id
"""
_SERIES = """
SELECT area_id, start_date - '1970-01-01' AS day, cases, source <> 'counts' AS listed
FROM gis.case_series(%(period)s, %(as_of)s)
WHERE end_date <= %(as_of)s AND start_date > %(as_of)s - 366 * 40
"""
_REPORTED_WEATHER = (
    f"SELECT area_id, start_date - '1970-01-01' AS day, {', '.join(WEATHER)} FROM core.counts"
    f" WHERE period = %s AND num_nonnulls({', '.join(WEATHER)}) > 0"
)
_DELAYS = """
SELECT up.ancestor_id AS area_id, (%(end)s - case_date) / 7 AS week, (%(as_of)s - known_date) / 7 AS known,
    count(*) AS cases
FROM core.counted_cases JOIN core.area_ancestors up USING (area_id)
WHERE known_date <= %(as_of)s AND case_date BETWEEN %(end)s - 7 * %(weeks)s + 1 AND %(end)s GROUP BY 1, 2, 3
"""


@dataclass(frozen=True)
class Series:
    """Areas whose periods start on the same days."""

    period: str
    starts: NDArray[np.datetime64]
    areas: pd.DataFrame
    reported: NDArray
    listed: NDArray  # true where the count is from a line list, and may still grow
    panel: Panel
    bounds: NDArray | None = None  # of the nowcast, by area, period and end

    def later(self, starts: Any, periods: NDArray | int) -> NDArray:
        if self.period == "week":
            return starts + 7 * periods
        return (starts.astype("datetime64[M]") + periods).astype("datetime64[D]")

    def last_known(self) -> NDArray:
        """Each area's last period with a count, or -1."""
        known = np.isfinite(self.reported)
        return np.where(known.any(axis=1), known.shape[1] - 1 - known[:, ::-1].argmax(axis=1), -1)

    def until(self, as_of: date) -> "Series":
        count = int((self.later(self.starts, 1) <= np.datetime64(as_of) + 1).sum())
        cut = {name: getattr(self, name)[..., :count] for name in ("starts", "reported", "listed")}
        return replace(self, panel=self.panel.until(count), **cut)


class History:
    """Everything up to a last date, from which the view of any earlier date can be had."""

    def __init__(self, conn: Connection, last: date) -> None:
        self._conn, self._rasters = conn, AreaWeather(conn, last)
        self._areas = frame(conn, _AREAS).set_index("area_id")
        self._has_cases = value(conn, "SELECT EXISTS (SELECT FROM core.cases)")
        self._last, self.final = last, []
        taken: set[int] = set()
        for period in ("week", "month"):
            rows = self._rows(period, last)
            rows = rows[~rows.area_id.isin(taken) & ((period == "week") | ~rows.listed.astype(bool))]
            rows = rows[rows.area_id.isin(rows.area_id[rows.cases.notna()])]
            taken |= set(rows.area_id)
            calendars = rows.day % 7 if period == "week" else np.zeros(len(rows))
            self.final += [self._build(period, group, taken) for _, group in rows.groupby(calendars)]

    def _rows(self, period: str, as_of: date) -> pd.DataFrame:
        rows = big_frame(self._conn, _SERIES, {"period": period, "as_of": as_of}).astype(
            {"cases": float, "listed": bool}
        )
        return rows[rows.area_id.isin(self._areas.index)]

    def _build(self, period: str, rows: pd.DataFrame, taken: set[int]) -> Series:
        first, end = np.datetime64(int(rows.day.min()), "D"), np.datetime64(self._last) + 1
        if period == "week":
            starts = np.arange(first, end - 6, 7)
        else:
            starts = np.arange(first.astype("datetime64[M]"), end.astype("datetime64[M]")).astype("datetime64[D]")
        # A district with no case in a listed region has had none, which is a series too.
        listed = self._areas.region_id[rows.area_id[rows.listed]]
        quiet = self._areas.index[
            self._areas.region_id.isin(listed) & self._areas.has_shape & ~self._areas.index.isin(taken)
        ]
        taken |= set(quiet)
        areas = self._areas.loc[sorted({*rows.area_id, *quiet})]
        reported, is_listed = _counts(areas, starts, rows)
        groups = np.where(areas.region_id == 0, 0, areas.region_id)
        panel = Panel(
            reported,
            self._weather(period, areas, starts),
            365.25 / 7 if period == "week" else 12,
            groups,
            areas.is_total.to_numpy(bool),
        )
        return Series(period, starts, areas, reported, is_listed, panel)

    def _weather(self, period: str, areas: pd.DataFrame, starts: NDArray) -> NDArray:
        """What came with the counts or else, for an area with none, the rasters."""
        reported, layers = big_frame(self._conn, _REPORTED_WEATHER, [period]), []
        for variable in WEATHER:
            own = _spread(areas, starts, reported, variable)
            if (areas.has_shape & np.isnan(own).all(axis=1)).any():
                stored = self._stored(variable, period)
                own = np.where(np.isnan(own).all(axis=1, keepdims=True), _spread(areas, starts, stored, "value"), own)
            layers.append(own)
        return np.stack(layers)

    def _stored(self, variable: str, period: str) -> pd.DataFrame:
        """Means by area and period, leaving out those with a forecast day. Rain is by the week."""
        means, forecast = self._rasters.days(variable, self._last - timedelta(366 * 12))
        days, tables = means.columns.to_numpy(int), [pd.DataFrame({"area_id": [], "day": [], "value": []})]
        for weekday, own in means.groupby(self._areas.weekday):
            # A week of another calendar is taken by the day that it ends on, so no later day gets in.
            ends = days + 6 - (days + 4 - weekday) % 7
            key = ends if period == "week" else days.astype("datetime64[D]").astype("M8[M]").astype("M8[D]").astype(int)
            by_period = own.T.groupby(key).mean().mask(forecast.loc[own.index].T.groupby(key).any())
            long = by_period.rename_axis(index="day", columns="area_id").stack().dropna()
            tables.append((long * (7 if variable == "rain_mm" else 1)).rename("value").reset_index())
        return pd.concat(tables)

    def as_of(self, day: date) -> list[Series]:
        """In the order of `final`. One that had not begun has no periods."""
        return [self._corrected(each.until(day), day) for each in self.final]

    def _corrected(self, series: Series, day: date) -> Series:
        if not (self._has_cases and series.period == "week" and len(series.starts)):
            return series
        if day != self._last:
            reported, listed = _counts(series.areas, series.starts, self._rows("week", day))
            series = replace(series, reported=reported, listed=listed)
        params = {"as_of": day, "end": (series.starts[-1] + 6).item(), "weeks": nowcast.HISTORY}
        with self._conn.transaction(), hash_joins(self._conn):
            delays = big_frame(self._conn, _DELAYS, params)
        estimates = np.repeat(series.reported[..., None], 3, axis=-1)
        # An area's own few cases say little about delays, so its region's are used.
        sources = np.where(series.areas.region_id == 0, series.areas.index, series.areas.region_id)
        for source in np.unique(sources):
            own, triangle = delays[delays.area_id == source], np.zeros((nowcast.HISTORY, nowcast.HISTORY + 2))
            triangle[own.week.to_numpy(int), own.known.to_numpy(int)] = own.cases
            shares, recent = nowcast.completeness(triangle), slice(-nowcast.WEEKS - 3, None)
            for area in np.flatnonzero((sources == source) & series.listed[:, recent].any(axis=1)):
                found = nowcast.correct(series.reported[area, recent], shares)
                estimates[area, recent] = np.where(series.listed[area, recent, None], found, estimates[area, recent])
        return replace(series, panel=replace(series.panel, cases=estimates[..., 0]), bounds=estimates[..., 1:])


_last_read: dict[tuple[Any, ...], list[Series]] = {}


def current(conn: Connection, as_of: date) -> list[Series]:
    """Alerts follow forecasts and want the same series, which take minutes to read for a country."""
    changes = row(conn, "SELECT count(*), max(changed_at) FROM core.changes")
    if (key := (conn.info.dsn, as_of, *changes)) not in _last_read:
        _last_read.clear()
        _last_read[key] = History(conn, as_of).as_of(as_of)
    return _last_read[key]


def _spread(areas: pd.DataFrame, starts: NDArray, rows: pd.DataFrame, column: str) -> NDArray:
    """Rows by area and day, as an array by area and the period that holds the day."""
    days, result = rows.day.to_numpy(int), np.full((len(areas), len(starts)), np.nan)
    at, period = areas.index.get_indexer(rows.area_id), np.searchsorted(starts.astype(int), days, "right") - 1
    inside = (at >= 0) & (period >= 0) & (days < starts[-1].astype(int) + 7)
    result[at[inside], period[inside]] = rows[column].to_numpy(float)[inside]
    return result


def _counts(areas: pd.DataFrame, starts: NDArray, rows: pd.DataFrame) -> tuple[NDArray, NDArray]:
    """A period with no row is unknown among reported counts, and zero in a line list once its region's has begun."""
    cases, listed = _spread(areas, starts, rows, "cases"), _spread(areas, starts, rows, "listed")
    regions = np.where(areas.region_id == 0, -1 - np.arange(len(areas)), areas.region_id)
    begun = pd.DataFrame(listed == 1).groupby(regions).transform("any").to_numpy().cumsum(axis=1) > 0
    counted_later = (listed == 0)[:, ::-1].cumsum(axis=1)[:, ::-1] > 0
    only_counted = ((listed == 0).any(axis=1) & ~(listed == 1).any(axis=1))[:, None]
    zero = np.isnan(listed) & begun & ~counted_later & ~only_counted
    return np.where(zero, 0, cases), zero | (listed == 1)
