"""Where the next cases will live: a space-time self-exciting model.

Each recent case raises the rate around it, by a mixture of Gaussian kernels whose weights depend on its age. The
result is multiplied by how ready each cell is to give cases: where earlier cases lived, and how far this season
has already burnt through it. Both parts are fitted to how earlier fortnights of the same data turned out.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, sparse
from scipy.spatial import KDTree

from dengis.analytics.globe import bins

HORIZON_DAYS = 14
CELL_M = 100
RECENT_DAYS = 28
_SCALES_M = np.array([100, 300, 900, 2700])
_KERNEL_KM2 = 2 * np.pi * (_SCALES_M / 1000) ** 2
_AGES = np.array([0, 7, 14, RECENT_DAYS, 180, np.inf])
# A power law of 120 m, as shares of those Gaussians, and its decay in days.
_PLAIN_SHARES, _PLAIN_DAYS = np.array([0.49, 0.33, 0.12, 0.06]), 7
_MOST_CELLS = 150_000
_ORIGINS, _CELLS_PER_ORIGIN = 24, 2000
# Cases in one fortnight are far from independent, so a fortnight counts as at most this many.
_CASES_PER_ORIGIN = 500
_FORGET_DAYS, _SHRINKAGE = 60, 30


@dataclass(frozen=True)
class Events:
    """Points in metres. Days are counted back from the as-of date, so they are never negative."""

    points: NDArray
    onset_ago: NDArray
    known_ago: NDArray
    weights: NDArray


@dataclass(frozen=True)
class Outlook:
    cells: NDArray
    sharp: NDArray  # circles are placed on this: it is too sure of the top cells, but orders them best
    shares: NDArray  # each cell's share of the coming cases


def cells_near(cases: Events) -> tuple[NDArray, NDArray]:
    """The cells in which cases are looked for, and how long ago each first had one nearby."""
    squares, square_of = bins(cases.points, CELL_M)
    steps = np.stack(np.meshgrid(range(-2, 3), range(-2, 3)), axis=-1).reshape(-1, 2)
    cells, cell_of = bins((squares[:, None] + steps).reshape(-1, 2), 1)
    in_square, first_seen = np.full(len(squares), -1), np.full(len(cells), -1)
    np.maximum.at(in_square, square_of, cases.known_ago)
    np.maximum.at(first_seen, cell_of, np.repeat(in_square, len(steps)))
    cells = (cells + 0.5) * CELL_M
    if len(cells) <= _MOST_CELLS:
        return cells, first_seen
    tenth = KDTree(cases.points[cases.onset_ago < RECENT_DAYS]).query(cells, [10], workers=-1)[0][:, 0]
    kept = np.argsort(tenth, kind="stable")[:_MOST_CELLS]  # a country: where recent cases are densest
    return cells[kept], first_seen[kept]


class _Field:
    """Sums of events around the cells, at each scale."""

    def __init__(self, cases: Events, outings: Events, cells: tuple[NDArray, NDArray]) -> None:
        self.cells, self.first_seen = cells
        self.cases, self.outings = cases, outings
        points = np.concatenate([cases.points, outings.points])
        metres, own = KDTree(self.cells).query((np.floor(cases.points / CELL_M) + 0.5) * CELL_M)
        self._own = sparse.csr_array((metres < 1, (own, np.arange(len(own)))), (len(self.cells), len(points)), float)
        self._kernels = [self._kernel(points, scale) for scale in _SCALES_M]

    def _kernel(self, points: NDArray, scale: float) -> tuple[sparse.csr_array, sparse.csr_array, NDArray]:
        """On a grid of half the scale, so that a wide kernel costs no more than a narrow one."""
        (sources, source_of), (targets, target_of) = bins(points, scale / 2), bins(self.cells, scale / 2)
        near = KDTree(targets).sparse_distance_matrix(KDTree(sources), 6, output_type="ndarray")
        spread = sparse.csr_array((np.exp(-(near["v"] ** 2) / 8), (near["i"], near["j"])), (len(targets), len(sources)))
        return sparse.csr_array((np.ones(len(points)), (source_of, np.arange(len(points))))), spread, target_of

    def layers(self, ago: int) -> NDArray:
        """Each event's weight as things stood then: cases by age, cases decayed, and recent outings."""
        ages = [np.where(each.known_ago >= ago, each.onset_ago - ago, -1) for each in (self.cases, self.outings)]
        weights = np.zeros((len(ages[0]) + len(ages[1]), len(_AGES) + 1))
        weights[: len(ages[0]), :-2] = (ages[0][:, None] >= _AGES[:-1]) & (ages[0][:, None] < _AGES[1:])
        weights[: len(ages[0]), -2] = np.exp(-ages[0] / _PLAIN_DAYS) * (ages[0] >= 0)
        weights[len(ages[0]) :, -1] = self.outings.weights * (ages[1] >= 0) * (ages[1] < RECENT_DAYS)
        return weights

    def sums(self, weights: NDArray, rows: NDArray) -> NDArray:
        """By cell, scale (the cell itself first) and layer."""
        around = [
            spread[target_of[rows]] @ (gather @ weights)
            if len(rows) < spread.shape[0] / 3
            else (spread @ (gather @ weights))[target_of[rows]]
            for gather, spread, target_of in self._kernels
        ]
        return np.stack([self._own[rows] @ weights, *around], axis=1)

    def arrivals(self, ago: int) -> NDArray:
        coming = (self.cases.onset_ago < ago) & (self.cases.onset_ago >= ago - HORIZON_DAYS)
        return self._own[:, : len(coming)] @ coming * (self.first_seen >= ago)


def _terms(sums: NDArray, recent_cases: float, covariates: NDArray) -> tuple[NDArray, NDArray]:
    """What excites each cell, and what multiplies that."""
    density = sums[:, 1:] / _KERNEL_KM2[:, None]
    exciting = [density[:, :, :3].reshape(len(sums), -1), density[:, :, -1], np.full(len(sums), recent_cases / 300)]
    week, fortnight, older, old = sums[..., 0], sums[..., :2].sum(-1), sums[..., 2:4].sum(-1), sums[..., 4]
    season, floors = fortnight + older, np.array([0.5, 0.3, 0.5, 1])
    multiplying = [
        np.log((season + old)[:, :4] + floors),  # where people live
        np.log(old[:, :4] + floors),
        np.log1p(older[:, 1:4]),  # where the season has been
        np.log1p(fortnight[:, 1:]),
        np.log1p(season[:, 1:4] / [5, 20, 100]) ** 2 / 2,  # saturation
        np.log((week + 3) / (sums[..., 1] + 3))[:, 2:],  # growth
        np.log((fortnight + 3) / (sums[..., 2] + 3))[:, 2:],
        (older / (season + 3))[:, 1:4],  # how old the local outbreak is
        covariates,
    ]
    return np.column_stack(exciting), np.column_stack(multiplying)


def _plain(sums: NDArray) -> NDArray:
    """With nothing fitted: a power-law kernel, times earlier cases as a stand-in for where people live."""
    ever = sums[..., :-2].sum(-1)
    kernel = sums[:, 1:, -2] @ (_PLAIN_SHARES / _KERNEL_KM2)
    return (kernel + 1e-9) * (ever[:, 0] + 0.05 * ever[:, 1] + 0.03) / np.sqrt(ever[:, 2] + 3)


def _origins(cases: Events) -> list[tuple[int, float]]:
    """Past days to learn from, each with its weight in cases: recent ones most, earlier seasons a little."""
    days = int(cases.onset_ago.max()) + RECENT_DAYS + 1
    before = np.r_[0, np.cumsum(np.bincount(cases.onset_ago, minlength=days))]
    ago = np.arange(HORIZON_DAYS, days - RECENT_DAYS, 7)
    came, had = before[ago] - before[ago - HORIZON_DAYS], before[ago + RECENT_DAYS] - before[ago]
    weight = (
        np.minimum(came, _CASES_PER_ORIGIN) * np.exp(-np.minimum(ago / _FORGET_DAYS, 2)) * (came >= 10) * (had >= 5)
    )
    return [(int(ago[n]), weight[n]) for n in np.argsort(-weight, kind="stable")[:_ORIGINS] if weight[n]]


def outlook(
    cases: Events, outings: Events, cells: tuple[NDArray, NDArray], covariates: tuple[NDArray, NDArray]
) -> Outlook:
    """`covariates` are columns for the cells, and the coefficient to expect of each before seeing data."""
    field, (extra, expected) = _Field(cases, outings, cells), covariates
    sums = field.sums(now := field.layers(0), np.arange(len(field.cells)))
    exciting, multiplying = _terms(sums, now[:, :3].sum(), extra)

    rng = np.random.default_rng(0)
    lessons: list[tuple[NDArray, ...]] = []
    for ago, weight in _origins(cases):
        arrivals, weights = field.arrivals(ago), field.layers(ago)
        if arrivals.sum() and weights[:, :3].sum():
            # The likelihood's sum over all cells is estimated from a sample, drawn mostly where it is large.
            rough = field.sums(weights[:, [-2]], np.arange(len(field.cells)))[:, 1:, 0] @ (1 / _KERNEL_KM2)
            chance = (rough + 1e-3) ** 0.7 * (field.first_seen >= ago)
            chance = np.minimum(chance / chance.sum() * _CELLS_PER_ORIGIN, 1)
            drawn, hit = np.flatnonzero(rng.random(len(chance)) < chance), np.flatnonzero(arrivals)
            sample, seen = (
                _terms(field.sums(weights, rows), weights[:, :3].sum(), extra[rows]) for rows in (drawn, hit)
            )
            lessons.append((sample[0] / chance[drawn, None], sample[1], *seen, arrivals[hit] * weight / arrivals.sum()))

    prior = np.r_[
        np.tile([0, -0.5, -1.5], 4),
        np.full(4, -2),
        -1,
        0.5,
        np.zeros(multiplying.shape[1] - 1 - len(expected)),
        expected,
    ]
    found = _fit(lessons, prior, exciting.shape[1])
    log_ready = multiplying @ found[exciting.shape[1] :]
    fitted = (exciting @ np.exp(found[: exciting.shape[1]])) * np.exp(log_ready - log_ready.max())
    # A short history can teach the fit odd lessons, so it shares the say with a kernel that has nothing to learn.
    plain = _plain(sums)
    sharp, shares = np.sqrt(fitted * plain), np.sqrt(fitted) * plain**0.35
    return Outlook(field.cells, sharp / sharp.sum(), shares / shares.sum())


def _fit(lessons: list[tuple[NDArray, ...]], prior: NDArray, kernels: int) -> NDArray:
    """Log kernel weights and coefficients, by the likelihood of where each fortnight's cases fell."""
    pull = np.where(np.arange(len(prior)) < kernels, 1, _SHRINKAGE)

    def loss(values: NDArray) -> tuple[float, NDArray]:
        total, slope = float(pull @ (values - prior) ** 2 / 2), pull * (values - prior)
        weights, coefficients = np.exp(values[:kernels]), values[kernels:]
        for exciting, multiplying, exciting_hit, multiplying_hit, counts in lessons:
            ready = np.exp(multiplying @ coefficients)
            rate, excited = (exciting @ weights) * ready, exciting_hit @ weights
            scale = counts.sum() / rate.sum()
            total += counts.sum() * np.log(rate.sum()) - counts @ (np.log(excited) + multiplying_hit @ coefficients)
            slope[:kernels] += weights * (scale * ready @ exciting - (counts / excited) @ exciting_hit)
            slope[kernels:] += scale * rate @ multiplying - counts @ multiplying_hit
        return total, slope

    limits = optimize.Bounds(prior - 6, prior + 6)
    return np.asarray(optimize.minimize(loss, prior, jac=True, bounds=limits, options={"ftol": 1e-7}).x)


def expected_total(cases: Events) -> float:
    """Cases in the coming fortnight: those reported in the last, carried on by half the recent trend."""
    last, before = (np.sum(cases.known_ago // HORIZON_DAYS == n) for n in (0, 1))
    return float(max(last, before / 4) * np.clip((last + 5) / (before + 5), 0.25, 4) ** 0.5)
