"""Each node's weather and altitude, as MozzHub takes them."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from dengis.analytics import places
from dengis.analytics.job import Run
from dengis.db.connection import big_frame

_VARIABLES = ["temp_c", "humidity_pct", "rain_mm"]
_DAYS = 14
# Days are counted back from the as-of date.
_SPELLS = """
SELECT node, %(as_of)s - first_day AS first, %(as_of)s - last_day AS last, count(*) AS stays FROM stays GROUP BY 1, 2, 3
ORDER BY 1, 2, 3
"""
_DAILY = """
SELECT n - 1 AS site, %(as_of)s - day AS ago, value
FROM core.days_at_points(%(variable)s, %(lon)s::float8[], %(lat)s::float8[],
    ARRAY(SELECT %(as_of)s - ago - %(days)s FROM unnest(%(first)s::integer[]) ago),
    ARRAY(SELECT %(as_of)s - ago - 1 FROM unnest(%(last)s::integer[]) ago), %(as_of)s)
"""


def node_conditions(run: Run, nodes: pd.DataFrame) -> pd.DataFrame:
    """For the nodes of the temporary table `stays`: the 14 days before each visit, averaged over the node's visits
    since its last control action."""
    treated = places.last_treated(run, nodes)
    spells = big_frame(run.conn, _SPELLS, {"as_of": run.as_of})
    treated_ago = (pd.Timestamp(run.as_of) - pd.to_datetime(treated)).dt.days
    spells["first"] = np.fmin(spells["first"], spells.node.map(treated_ago) - 1).astype(int)
    spells = spells[spells["first"] >= spells["last"]]
    weather = _weather(run, spells.join(nodes[["lon", "lat"]], on="node"))
    return weather.reindex(index=nodes.index, columns=_VARIABLES).assign(
        altitude_m=places.sample(run, "elevation_m", nodes),
        cleared=~nodes.index.isin(spells.node),
        last_treated=treated,
    )


def _weather(run: Run, spells: pd.DataFrame) -> pd.DataFrame:
    if spells.empty:
        return pd.DataFrame(dtype=float)
    site = places.sites(run, _VARIABLES, spells)
    sites = spells.groupby(site).agg({"lon": "first", "lat": "first", "first": "max", "last": "min"})
    means = {}
    for variable in _VARIABLES:
        asked = {"variable": variable, "as_of": run.as_of, "days": _DAYS, **sites.to_dict("list")}
        daily, values = (
            big_frame(run.conn, _DAILY, asked),
            np.full((len(sites), sites["first"].max() + _DAYS + 1), np.nan),
        )
        values[daily.site.to_numpy(int), daily.ago.to_numpy(int)] = daily.value.to_numpy(float)
        total, days = (each[:, _DAYS + 1 :] - each[:, 1:-_DAYS] for each in _running(values))
        total, visits = (
            ((each[site, spells["first"] + 1] - each[site, spells["last"]]) * spells.stays).groupby(spells.node).sum()
            for each in _running(total / np.where(days, days, np.nan))
        )
        means[variable] = (total / visits.where(visits > 0)).round(9)
    return pd.DataFrame(means)


def _running(values: NDArray) -> list[NDArray]:
    """The sum and the number of the known values before each column."""
    return [np.pad(each.cumsum(axis=1), [(0, 0), (1, 0)]) for each in (np.nan_to_num(values), np.isfinite(values))]
