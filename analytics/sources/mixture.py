"""Which few places explain the cases: a mixture over places, fitted by EM.

A patient is infected at a place in proportion to its rate times their exposure there, or else somewhere unknown. A
place's rate is its infections over the time spent there by patients who were infected elsewhere. Those stand in for
the public, so a place that everyone visits needs many infections to earn a high rate.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.spatial import KDTree

from dengis.analytics.globe import bins
from dengis.analytics.sources.exposure import DIARY_DAYS, INCUBATION

MERGE_M = 300
_SPOT_M = 50
_SCALES_M = (60, 150)  # a building, and a group of houses
# Twice the hours is less than twice the risk.
_SATURATION = 0.6
_UNSEEN_EXPOSURE = 2.0
_UNKNOWN_PLACE = 0.05
# Each place pays this many infections to stay in, which leaves few of them.
_TOLL = 0.5
_ROUNDS = 120


@dataclass(frozen=True)
class Visits:
    case: NDArray  # numbered from 0
    points: NDArray
    days_before: NDArray
    hours: NDArray  # already weighted by biting and suitability


@dataclass(frozen=True)
class Places:
    points: NDArray  # best first
    infections: NDArray
    stability: NDArray
    chances: sparse.csr_array  # by case and place


class _Mixture:
    def __init__(self, visits: Visits) -> None:
        _, spot = bins(visits.points, _SPOT_M)
        spots = np.column_stack([np.bincount(spot, axis) for axis in visits.points.T]) / np.bincount(spot)[:, None]
        index, kernels = KDTree(spots), []
        for scale in _SCALES_M:
            near = index.sparse_distance_matrix(index, 2.5 * scale, output_type="ndarray")
            kernels.append(sparse.csr_array((np.exp(-((near["v"] / scale) ** 2) / 2), (near["i"], near["j"]))))
        reach = sparse.hstack(kernels).tocsr()
        timed, plain = (
            (sparse.csr_array((visits.hours * weight, (visits.case, spot))) @ reach).power(_SATURATION)
            for weight in (INCUBATION[visits.days_before], 1 / DIARY_DAYS)
        )
        self.points = np.tile(spots, (len(_SCALES_M), 1))
        self.exposure, self._time = timed, plain.T.tocsr()
        self._by_place, self._both = timed.T.tocsr(), timed.multiply(plain).T.tocsr()
        self._unseen = _UNSEEN_EXPOSURE * np.repeat(np.sqrt(np.array(_SCALES_M) / _SCALES_M[0]), len(spots))

    def fit(self, copies: NDArray) -> tuple[NDArray, NDArray]:
        """Each candidate's rate and infections, with each case counted so many times."""
        time = self._time @ copies
        rates = (self._by_place @ copies) / (self._unseen + time) / 50
        live, by_place, both, unseen = np.arange(len(rates)), self._by_place, self._both, self._unseen
        for round_ in range(_ROUNDS):
            if np.count_nonzero(rates) < 0.6 * len(rates):  # a candidate that has dropped out never returns
                kept = np.flatnonzero(rates)
                live, rates, time, by_place, both, unseen = (
                    each[kept] for each in (live, rates, time, by_place, both, unseen)
                )
            inverse = copies / (rates @ by_place + _UNKNOWN_PLACE)
            infections = rates * (by_place @ inverse)
            elsewhere = np.maximum(time - rates * (both @ inverse), 0)
            # No toll at first, while neighbouring candidates still share the same infections.
            toll = _TOLL * round_ / _ROUNDS * (round_ > 0.4 * _ROUNDS)
            rates = np.maximum(infections - toll, 0) / (unseen + elsewhere)
        rates = np.bincount(live, rates, len(self._unseen))
        return rates, rates * (self._by_place @ (copies / (self.exposure @ rates + _UNKNOWN_PLACE)))


def find(visits: Visits, resamples: int) -> Places:
    mixture, cases, rng = _Mixture(visits), visits.case.max() + 1, np.random.default_rng(0)
    rates, infections = mixture.fit(np.ones(cases))
    groups = _merge(mixture.points, infections)
    totals = groups.T @ infections
    groups = groups[:, np.argsort(-totals, kind="stable")]
    totals = groups.T @ infections
    points = (groups.T @ (mixture.points * infections[:, None])) / totals[:, None]

    near = KDTree(points).sparse_distance_matrix(KDTree(mixture.points), MERGE_M, output_type="ndarray")
    held = np.zeros(len(points))
    for _ in range(resamples):
        again = mixture.fit(np.bincount(rng.integers(cases, size=cases), minlength=cases).astype(float))[1]
        held += np.bincount(near["i"], again[near["j"]], len(points)) >= totals / 2
    chances = (
        sparse.diags_array(1 / (mixture.exposure @ rates + _UNKNOWN_PLACE))
        @ mixture.exposure
        @ sparse.diags_array(rates)
        @ groups
    )
    return Places(points, totals, held / resamples, sparse.csr_array(chances))


def _merge(points: NDArray, infections: NDArray) -> sparse.csc_array:
    """By candidate and place: candidates close together are one place to a crew."""
    live = np.flatnonzero(infections > 1e-3)
    around = KDTree(points[live]).query_ball_point(points[live], MERGE_M)
    place, count = np.full(len(live), -1), 0
    for n in np.argsort([-infections[live[each]].sum() for each in around] - 1e-3 * infections[live], kind="stable"):
        if place[n] < 0:
            place[[each for each in around[n] if place[each] < 0]] = count
            count += 1
    return sparse.csc_array((np.ones(len(live)), (live, place)), (len(points), count))
