"""Stores each area's level, from its corrected counts and the forecasts just made."""

from dataclasses import dataclass

import pandas as pd

from dengis.analytics.alerts.signals import assess
from dengis.analytics.forecast.series import HAS_SERIES, READS, current
from dengis.analytics.job import Job, Outcome, Run
from dengis.db.connection import frame


@dataclass(frozen=True)
class Settings:
    pass


def _work(run: Run) -> Outcome:
    forecasts = frame(run.conn, "SELECT * FROM gis.forecasts WHERE as_of = %s", [run.as_of])
    tables = [assess(series, forecasts) for series in current(run.conn, run.as_of)]
    if not sum(map(len, tables)):
        return Outcome(0, "no whole week or month is known by then.")
    alerts = pd.concat(tables)
    run.write("alerts", alerts.round(dict.fromkeys(alerts.select_dtypes(float), 3)))
    return Outcome(
        0, ", ".join(f"{(alerts.level == level).sum()} {level}" for level in ("red", "orange", "yellow", "green")) + "."
    )


JOB = Job("alerts", Settings, _work, HAS_SERIES, "load cases or counts", needs=("forecasts",), reads=READS)
