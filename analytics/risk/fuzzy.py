"""Chang's extent analysis. A triangular fuzzy number is an array's last axis: lowest, likeliest, highest."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

# Saaty's mean consistency index of random matrices, by size.
_RANDOM_INDEX = (0, 0, 0, 0.58, 0.90, 1.12, 1.24, 1.32, 1.41, 1.45, 1.49, 1.51, 1.48, 1.56, 1.57, 1.59)


def membership(number: NDArray, x: NDArray) -> NDArray:
    return np.interp(x, number, [0, 1, 0])


def inverse(number: NDArray) -> NDArray:
    return 1 / number[..., ::-1]


def triangle(importance: float | None, delta: float) -> NDArray:
    """A judgement on the linguistic scale. None is "just equal"."""
    if importance is None:
        return np.ones(3)
    if importance < 1:
        return inverse(triangle(1 / importance, delta))
    return importance + np.array([-delta, 0, delta])


def matrix(size: int, pairs: Mapping[tuple[int, int], float | None], delta: float) -> NDArray:
    made = np.ones((size, size, 3))
    for (row, column), importance in pairs.items():
        made[row, column] = triangle(importance, delta)
        made[column, row] = inverse(made[row, column])
    return made


def extents(judged: NDArray) -> NDArray:
    return judged.sum(axis=1) * inverse(judged.sum(axis=(0, 1)))


def possibility(numbers: NDArray) -> NDArray:
    """By row and column: the degree to which the row's number is at least the column's."""
    (_, middle, high), (low, other_middle, _) = numbers.T[:, :, None], numbers.T[:, None, :]
    with np.errstate(divide="ignore", invalid="ignore"):
        crossing = (low - high) / ((middle - high) - (other_middle - low))
    return np.where(middle >= other_middle - 1e-12, 1, np.where(low >= high, 0, crossing))


def weights(numbers: NDArray) -> NDArray:
    least = possibility(numbers).min(axis=1)
    return least / least.sum()


def consistency_ratio(judged: NDArray) -> float:
    """Saaty's, of the likeliest values. Above 0.1 the judgements contradict each other."""
    size = len(judged)
    if size < 3:
        return 0.0
    largest = np.linalg.eigvals(judged[..., 1]).real.max()
    return max(float(largest - size) / (size - 1) / _RANDOM_INDEX[min(size, 15)], 0.0)
