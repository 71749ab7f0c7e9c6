"""Runs the space-time permutation scan on each region's recent cases."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import pandas as pd

from dengis.analytics import places
from dengis.analytics.clusters.permutation import Scan
from dengis.analytics.globe import in_space
from dengis.analytics.job import Job, Outcome, Run, setting
from dengis.analytics.ownership import with_owners
from dengis.analytics.places import plural
from dengis.db.connection import frame


@dataclass(frozen=True)
class Settings:
    study_days: int = setting(60, 2, 3660)
    scan_days: int = setting(14, 1, 90)
    scan_radius_m: float = setting(1000.0, 0, 100_000)
    replicates: int = setting(999, 9, 99_999)


_MOST_SIGNALS = 20
_CASES = """
SELECT region_id, ST_X(geom) AS lon, ST_Y(geom) AS lat, %(as_of)s - case_date AS ago
FROM core.counted_cases JOIN core.area_tree USING (area_id)
WHERE case_date > %(as_of)s - %(study_days)s AND known_date <= %(as_of)s AND geom IS NOT NULL
    AND precision IS DISTINCT FROM 'district'
ORDER BY 2, 3, 4
"""


def _signals(cases: pd.DataFrame, settings: Settings, as_of: date) -> list[dict[str, Any]]:
    sites = cases[["lon", "lat"]].drop_duplicates().to_numpy()
    location = cases.groupby(["lon", "lat"]).ngroup().to_numpy()
    scan = Scan(in_space(*sites.T), location, cases.ago.to_numpy(), settings.scan_radius_m, settings.scan_days)
    return [
        dict(zip(("lon", "lat"), sites[each.centre].tolist(), strict=True), score=each.statistic)
        | {name: getattr(each, name) for name in ("radius_m", "observed", "expected", "p_value")}
        | {"start_date": as_of - timedelta(each.days - 1)}
        for each in scan.signals(settings.replicates, _MOST_SIGNALS)
    ]


def _work(run: Run) -> Outcome:
    settings = run.settings
    cases = frame(run.conn, _CASES, {"as_of": run.as_of, **vars(settings)})
    if cases.empty:
        return places.nothing_recent(run, settings.study_days)
    tasks = {region: (own, settings, run.as_of) for region, own in cases.groupby("region_id")}
    rows = [each | {"region_id": region} for region, found in run.each(_signals, tasks).items() for each in found]
    if rows:
        signals = places.with_ranks(places.with_areas(run.conn, pd.DataFrame(rows)))
        signals = with_owners(run, signals, settings.scan_radius_m, settings.study_days)
        run.write("scan", signals.drop(columns=["district_id", "district_rank"]))
    return Outcome(
        len(cases), f"{plural(sum(row['p_value'] <= 0.05 for row in rows), 'cluster')} with p of 0.05 or less."
    )


JOB = Job("scan", Settings, _work, places.HAS_POINTS, "load cases with coordinates", reads=("areas", "cases", "units"))
