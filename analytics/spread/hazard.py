"""The chance that an area has a case in a window of days: a Poisson hazard from its own, its neighbours' and its
region's recent cases. It starts from a plain rule, and departs from that as far as the history bears out."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import minimize
from scipy.spatial import KDTree

from dengis.analytics.globe import in_space
from dengis.analytics.spread.daily import SICK_DAYS, Daily

_MEMORIES = np.array([4.0, 14.0, 60.0])  # days
_LOOK_BACK = 240
_NEAREST = 8
_SETTLED = 7  # days for late reports to come in, before a day is learnt from
_MOST_ROWS, _MOST_DAYS = 40_000, 500
_PENALTY = 10.0


def reach(daily: Daily) -> sparse.csr_array:
    """By area and source, each row summing to 1: half for sharing a border, and half for being near."""
    placed = np.flatnonzero(daily.areas.lon.notna())
    near = sparse.lil_array((len(daily), len(daily)))
    if len(placed) > 1:
        points = in_space(daily.areas.lon.iloc[placed], daily.areas.lat.iloc[placed])
        metres, which = KDTree(points).query(points, list(range(2, min(_NEAREST + 1, len(placed)) + 1)))
        near[placed[:, None], placed[which]] = np.maximum(metres, 100) ** -2.0
    parts = [
        sparse.diags_array(1 / np.maximum(each.sum(axis=1), 1e-30)) @ each for each in (near.tocsr(), daily.borders)
    ]
    return sparse.csr_array(parts[0] + parts[1]) / 2


def rates(daily: Daily, day: int) -> NDArray:
    """Cases a day as known on this day, by memory and area."""
    at = daily.rows(day - _LOOK_BACK, day, day)
    weights = daily.cases[at] * np.exp((daily.onset[at] - day) / _MEMORIES[:, None]) / _MEMORIES[:, None]
    return np.array([np.bincount(daily.area[at], each, len(daily)) for each in weights])


class Hazard:
    def __init__(self, daily: Daily, day: int, horizons: tuple[int, ...], window: int = SICK_DAYS) -> None:
        """Learns from what is known on `day`."""
        self._reach, self._window, self._weights = reach(daily), window, {}
        daily = daily.until(day)
        onsets = np.unique(daily.onset)
        days = np.unique(onsets[:, None] + np.arange(0, 28, 4)) if len(onsets) else onsets
        days = days[days <= day - min(horizons) - _SETTLED]
        most = min(_MOST_DAYS, max(_MOST_ROWS // len(daily), 40))
        days = days[np.unique(np.linspace(0, len(days) - 1, min(most, len(days))).astype(int))]
        terms = [self._terms(daily, each) for each in days]
        for horizon in horizons:
            lessons = [
                (made[open_], (daily.count(each + horizon, window, day) > 0)[open_])
                for each, made in zip(days, terms, strict=True)
                if each <= day - horizon - _SETTLED and (open_ := ~self._is_settled(daily, each, horizon)).any()
            ]
            self._weights[horizon] = _fit(lessons, self._offset(horizon), self._terms(daily, day).shape[1])

    def _offset(self, horizon: int) -> float:
        return float(np.log(min(horizon + 2, self._window)))

    def _is_settled(self, daily: Daily, day: int, horizon: int) -> NDArray:
        """A case that is known already will still be in the window."""
        return daily.count(day, max(self._window - horizon, 0), day) > 0

    def _terms(self, daily: Daily, day: int) -> NDArray:
        """The log of the plain rule's daily rate, then what may correct it."""
        own, ever = rates(daily, day), daily.count(day, 10**5, day)
        near, whole = own @ self._reach.T, own.sum(axis=1, keepdims=True)
        share = (ever + 1) / (ever + 1).sum()
        plain = np.log(0.5 * own[1] + 0.02 * near[1] + 0.1 * share * whole[1] + 1e-3)
        growth = np.log((whole[:2] + 0.05) / (whole[1:] + 0.05))
        columns = [
            plain,
            np.ones(len(daily)),
            (plain + 3) / 2,
            *(np.log1p(own * _MEMORIES[:, None])),
            *(np.log1p(near[:2] * _MEMORIES[:2, None]) / 2),
            np.log(share * len(daily)) / 2,
            *np.broadcast_to([*growth, np.log1p(whole[1]) / 2], (3, len(daily))),
            np.full(len(daily), (own[1] > 0.02).mean()),
        ]
        return np.column_stack(columns)

    def areas(self, daily: Daily, day: int, horizon: int) -> NDArray:
        terms = self._terms(daily, day)
        expected = np.exp(np.minimum(terms[:, 0] + self._offset(horizon) + terms[:, 1:] @ self._weights[horizon], 2))
        return np.where(self._is_settled(daily, day, horizon), 1, -np.expm1(-expected))


def _fit(lessons: list[tuple[NDArray, NDArray]], offset: float, width: int) -> NDArray:
    if not lessons:
        return np.zeros(width - 1)
    terms, came = (np.concatenate(each) for each in zip(*lessons, strict=True))

    def loss(weights: NDArray) -> tuple[float, NDArray]:
        expected = np.exp(np.clip(terms[:, 0] + offset + terms[:, 1:] @ weights, -25, 5))
        value = np.where(came, -np.log(-np.expm1(-expected)), expected).sum()
        slope = np.where(came, -expected / np.expm1(expected), expected)
        return value + _PENALTY * weights @ weights / 2, slope @ terms[:, 1:] + _PENALTY * weights

    return np.asarray(minimize(loss, np.zeros(width - 1), jac=True, method="L-BFGS-B").x)
