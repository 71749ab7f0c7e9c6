"""Longitudes and latitudes as metres."""

from typing import Any

import numpy as np
import pandas as pd
import pyproj
from numpy.typing import ArrayLike, NDArray


def in_space(lon: ArrayLike, lat: ArrayLike) -> NDArray:
    """Earth-centred positions on WGS 84. Up to tens of kilometres, straight lines are distances on the ground."""
    lon, lat = np.radians(lon), np.radians(lat)
    normal = 6378137 / np.sqrt(1 - 0.00669437999014 * np.sin(lat) ** 2)
    flat = normal * np.cos(lat)
    return np.column_stack([flat * np.cos(lon), flat * np.sin(lon), normal * (1 - 0.00669437999014) * np.sin(lat)])


class Plane:
    """A flat map around the middle of some points. It keeps circles round, and is 1% large at 1,300 km."""

    def __init__(self, lon: Any, lat: Any) -> None:
        x, y, z = np.median(in_space(lon, lat), axis=0)
        centre = {"lon_0": np.degrees(np.arctan2(y, x)), "lat_0": np.degrees(np.arctan2(z, np.hypot(x, y)))}
        self._projection = pyproj.Proj(proj="stere", ellps="WGS84", **centre)

    def metres(self, lon: Any, lat: Any) -> NDArray:
        return np.column_stack(self._projection(np.asarray(lon, float), np.asarray(lat, float)))

    def degrees(self, points: NDArray) -> tuple[NDArray, NDArray]:
        lon, lat = self._projection(points[:, 0], points[:, 1], inverse=True)
        return np.round(lon, 7), np.round(lat, 7)


def bins(points: NDArray, size: float) -> tuple[NDArray, NDArray]:
    """The squares that hold points, as whole columns and rows, and each point's square."""
    (column, xs), (row, ys) = (
        pd.factorize(each, sort=True, use_na_sentinel=False) for each in np.floor(points / size).T
    )
    inverse, found = pd.factorize(column * len(ys) + row, sort=True)
    return np.column_stack([xs[found // max(len(ys), 1)], ys[found % max(len(ys), 1)]]), inverse
