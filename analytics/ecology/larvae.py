"""Larval indices for each day, drawn through the monthly ones by PCHIP."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.interpolate import PchipInterpolator

from dengis.analytics.job import Job, Outcome, Run, setting
from dengis.analytics.places import plural
from dengis.db.connection import frame

_INDICES = ["larvae_free_pct", "container_index", "breteau_index", "ovitrap_index"]
# A day further than this from any month's middle is unknown.
_REACH_DAYS = 46


@dataclass(frozen=True)
class Settings:
    larvae_days: int = setting(366, 1, 36500)


def daily(middles: NDArray, values: NDArray, days: NDArray) -> NDArray:
    """PCHIP never overshoots its points, so a per cent stays a per cent. Beyond the ends it is held level."""
    middles, values = middles[np.isfinite(values)], values[np.isfinite(values)]
    if not len(values):
        return np.full(len(days), np.nan)
    drawn = PchipInterpolator(middles, values)(days.clip(middles[0], middles[-1])) if len(values) > 1 else values[0]
    near = np.abs(days[:, None] - middles).min(axis=1) <= _REACH_DAYS
    return np.where(near, np.clip(drawn, values.min(), values.max()), np.nan)


def _work(run: Run) -> Outcome:
    months = frame(run.conn, "SELECT * FROM gis.larval_indices(%s) ORDER BY month", [run.as_of])
    dates = np.datetime64(run.as_of) - np.arange(run.settings.larvae_days)[::-1]
    areas = dict(list(months.astype(dict.fromkeys(_INDICES, float)).groupby("area_id")))
    middles = {key: each.month.to_numpy("datetime64[D]").astype(int) + 14 for key, each in areas.items()}
    columns = {
        name: np.ravel([daily(middles[key], each[name].to_numpy(), dates.astype(int)) for key, each in areas.items()])
        for name in _INDICES
    }
    rows = pd.DataFrame(columns).assign(date=np.tile(dates, len(areas)), area_id=np.repeat(list(areas), len(dates)))
    run.write("larvae", rows := rows.dropna(subset=_INDICES, how="all"))
    return Outcome(0, f"daily indices for {plural(rows.area_id.nunique(), 'area')}.")


JOB = Job(
    "larvae", Settings, _work, "SELECT EXISTS (SELECT FROM core.surveys)", "load surveys", reads=("areas", "surveys")
)
