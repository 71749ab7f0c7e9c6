"""Stores each area's nowcast and forecasts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from dengis.analytics.forecast import nowcast
from dengis.analytics.forecast.forecasting import MODELS, fitted, forecast
from dengis.analytics.forecast.series import HAS_SERIES, READS, Series, current
from dengis.analytics.job import Job, Outcome, Run, choice, setting
from dengis.analytics.places import plural


@dataclass(frozen=True)
class Settings:
    model: str = choice(*MODELS)
    horizons: int = setting(12, 1, 12)


def _work(run: Run) -> Outcome:
    made, lacking, stale, used = 0, [], 0, 0
    for series in current(run.conn, run.as_of):
        table = forecast(fitted(run.settings.model, series, run.settings.horizons), series)
        run.write("forecasts", table)
        _store_nowcast(run, series)
        made += table.area_id.nunique()
        lacking += series.areas.area[~series.areas.index.isin(table.area_id)].tolist()
        stale += int((series.last_known() < len(series.starts) - 4).sum())
        used += int(np.nansum(series.reported[~series.panel.is_total]))
    message = (
        f"{plural(made, 'area')} forecast by {run.settings.model}."
        if made or lacking
        else "no whole week or month is known by then."
    )
    if lacking:
        message += f" Too short or too even for this model: {', '.join(lacking[:5])}{', ...' * (len(lacking) > 5)}."
    if stale:
        message += (
            f" The counts of {plural(stale, 'area')} end well before that date, and so do their forecasts' origins."
        )
    return Outcome(used, message)


def _store_nowcast(run: Run, series: Series) -> None:
    if series.bounds is not None:
        area, week = np.nonzero(
            series.listed
            & np.isfinite(series.reported)
            & (np.arange(len(series.starts)) >= len(series.starts) - nowcast.WEEKS)
        )
        low, high = series.bounds[area, week].T.round(1)
        values = {
            "reported": series.reported[area, week].astype(int),
            "estimate": series.panel.cases[area, week].round(1),
            "low": low,
            "high": high,
        }
        run.write(
            "nowcasts", pd.DataFrame({"area_id": series.areas.index[area], "week_start": series.starts[week], **values})
        )


JOB = Job("forecasts", Settings, _work, HAS_SERIES, "load cases or counts", reads=READS)
