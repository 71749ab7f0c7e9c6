"""The default model. It pools all areas, and learns the change in log counts for each horizon.

The centre is a weighted mean of three members: a ridge regression that pulls towards the area's usual level, one that
does not, and gradient-boosted trees where there is enough to learn from. The spread is a regression on the size of past
errors, with the shape of those errors.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import norm
from threadpoolctl import threadpool_limits

from dengis.analytics.forecast.features import Features
from dengis.analytics.forecast.model import LEVELS, Panel, shifted

_FINE = (np.arange(20) + 0.5) / 20  # the quantiles that the mean is taken over
_RIDGE = 5.0
# For each member: the power of the count that weights a row, and the scale of its weather, small so that it takes much
# evidence to give weather a say. Errors in busy weeks are the large ones, in cases.
_POWERS, _WEATHER = (1.0, 0.5, 0.5), (0.05, 0.3, 1.0)
_SHARES = {2: (0.9, 0.1), 3: (0.15, 0.4, 0.45)}  # without the trees, and with them
_SPARSE = 0.5
_FEWEST = 30
_FEWEST_FOR_TREES = 3000
_MOST_ROWS, _FEWEST_YEARS = 40_000, 5
# With few rows, errors are drawn towards this many made-up ones.
_PRIOR_ROWS = 10


@dataclass
class _Ridge:
    centre: NDArray
    slopes: NDArray
    intercept: float

    @classmethod
    def fit(cls, x: NDArray, y: NDArray, weights: NDArray) -> "_Ridge":
        centre, intercept = weights @ x / weights.sum(), weights @ y / weights.sum()
        weighted = (x - centre).T * weights
        return cls(
            centre,
            np.linalg.solve(weighted @ (x - centre) + _RIDGE * np.eye(len(centre)), weighted @ (y - intercept)),
            intercept,
        )

    def predict(self, x: NDArray) -> NDArray:
        return (x - self.centre) @ self.slopes + self.intercept


def _robust(weights: NDArray, missed: NDArray) -> NDArray:
    """Huber's weights: one freak week should not tilt the fit."""
    return weights * np.minimum(1, (1.2 * np.average(np.abs(missed), weights=weights) + 1e-9) / (np.abs(missed) + 1e-9))


def _inputs(rows: dict[str, NDArray]) -> list[NDArray]:
    groups = (("short", "long"), ("short",), ("short", "long", "spread"))
    return [
        np.hstack([*(rows[name] for name in own), scale * rows["weather"]])
        for own, scale in zip(groups, _WEATHER, strict=True)
    ]


class _Trees:
    """Inputs are ranked into bins first: scikit-learn's own binning is slow when rows have weights."""

    def __init__(self, x: NDArray, y: NDArray, weights: NDArray) -> None:
        from sklearn.ensemble import HistGradientBoostingRegressor

        self._edges = np.quantile(x, np.linspace(0, 1, 33)[1:-1], axis=0).T
        trees = HistGradientBoostingRegressor(
            max_iter=60, max_leaf_nodes=15, min_samples_leaf=40, early_stopping=False, random_state=0
        )
        with threadpool_limits(1):  # its threads wait for each other, ten times as long on a busy machine
            self._trees = trees.fit(self._binned(x), y, weights)

    def _binned(self, x: NDArray) -> NDArray:
        return np.column_stack([np.searchsorted(edges, column) for edges, column in zip(self._edges, x.T, strict=True)])

    def predict(self, x: NDArray) -> NDArray:
        return self._trees.predict(self._binned(x))


class _Errors:
    """How large errors are, and their shape."""

    def __init__(self, x: NDArray, missed: NDArray, horizon: int) -> None:
        errors = norm.ppf((np.arange(_PRIOR_ROWS) + 0.5) / _PRIOR_ROWS) * (0.45 + 0.2 * np.sqrt(horizon))
        self._size = None
        if len(missed) >= _FEWEST:
            self._size = _Ridge.fit(x, np.log(np.abs(missed) + 0.15), np.ones(len(missed)))
            # Errors on the rows that were fitted are smaller than new ones will be.
            widen = np.sqrt(1 + 60 * np.sqrt(horizon) / len(missed))
            errors = np.r_[missed / np.exp(self._size.predict(x)) * widen, 2 * errors]
        self._shape = np.quantile(errors, np.r_[LEVELS, _FINE])

    def quantiles(self, x: NDArray) -> NDArray:
        return np.outer(np.exp(self._size.predict(x).clip(-3, 0.5)) if self._size else np.ones(len(x)), self._shape)


class _Horizon:
    def __init__(self, features: Features, panel: Panel, horizon: int) -> None:
        change = shifted(np.log1p(panel.cases), -horizon) - features.logs
        usable = np.isfinite(change + panel.cases) & (~panel.is_total | panel.is_total.all())[:, None]
        if usable.sum() > _MOST_ROWS / 2:  # years of zeros all teach the same, so one in ten of them will do
            usable &= (features.lately > 1e-9) | (np.add.outer(*map(np.arange, usable.shape)) % 10 == 0)
        periods, areas = np.nonzero(usable.T)
        # The latest rows of thousands of areas would all be from one season, so those of some years are thinned.
        latest = max(_MOST_ROWS, np.sum(periods >= usable.shape[1] - _FEWEST_YEARS * panel.per_year))
        kept = np.arange(len(periods))[-latest:]
        if len(kept) > _MOST_ROWS:
            kept = np.sort(np.random.default_rng(0).choice(kept, _MOST_ROWS, replace=False))
        periods, areas = periods[kept], areas[kept]
        self._horizon = horizon
        self._members: list[Any] = []
        rows, missed = features.rows(horizon, (areas, periods)), change[areas, periods]
        if len(areas) >= _FEWEST:
            missed = self._fit_centre(_inputs(rows), missed, features.logs[areas, periods])
        # Where most weeks have no case, most errors are nil. Pooled with the rest, they would narrow every interval.
        sparse = features.lately[areas, periods] < _SPARSE
        self._errors = [_Errors(rows["spread"][own], missed[own], horizon) for own in (sparse, ~sparse)]

    def _fit_centre(self, inputs: list[NDArray], y: NDArray, logs: NDArray) -> NDArray:
        """Returns the regressions' errors. The trees' own would flatter them."""
        missed, by_size = [], [np.exp(power * logs) / np.exp(power * logs).mean() for power in _POWERS]
        for x, weights in zip(inputs[:2], by_size, strict=False):
            ridge = _Ridge.fit(x, y, weights)
            for _ in range(3):
                ridge = _Ridge.fit(x, y, _robust(weights, y - ridge.predict(x)))
            self._members.append(ridge)
            missed.append(y - ridge.predict(x))
        if len(y) >= _FEWEST_FOR_TREES:
            self._members.append(_Trees(inputs[2], y, _robust(by_size[2], missed[1])))
        return np.average(missed, 0, _SHARES[2])

    def predict(self, features: Features, period: int) -> NDArray:
        areas = np.arange(len(features.logs))
        rows, centre = features.rows(self._horizon, (areas, np.full(len(areas), period))), features.level[:, period]
        if self._members:
            changes = [each.predict(x) for each, x in zip(self._members, _inputs(rows), strict=False)]
            centre = features.logs[:, period] + np.average(changes, 0, _SHARES[len(changes)]).clip(-3, 3)
        sparse, usual = (each.quantiles(rows["spread"]) for each in self._errors)
        errors = np.where(features.lately[:, period, None] < _SPARSE, sparse, usual)
        counts = np.expm1(np.maximum(centre[:, None] + errors, 0))
        return np.column_stack([counts[:, len(LEVELS) :].mean(axis=1), counts[:, : len(LEVELS)]])


class Ensemble:
    def __init__(self, horizons: int) -> None:
        self._horizons = horizons

    def fit(self, panel: Panel) -> None:
        features = Features(panel)
        self._fitted = [_Horizon(features, panel, n + 1) for n in range(self._horizons)]

    def predict(self, panel: Panel) -> NDArray:
        features = Features(panel)
        return np.stack([each.predict(features, panel.cases.shape[1] - 1) for each in self._fitted], axis=1)
