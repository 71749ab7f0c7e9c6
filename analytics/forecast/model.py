"""What every forecasting model is given, and what it gives back."""

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd
from numpy.typing import NDArray

LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
QUANTILES = [f"q{round(level * 100):02}" for level in LEVELS]
WEATHER = ("rain_mm", "temp_c", "humidity_pct")


@dataclass(frozen=True)
class Panel:
    """Series on one calendar, up to the last period known. A model sees nothing else, so it cannot see the future."""

    cases: NDArray  # by area and period; NaN is unknown
    weather: NDArray  # by variable, area and period
    per_year: float
    group: NDArray  # areas with the same number rise and fall together
    is_total: NDArray  # sums of other areas, which are forecast but not learnt from

    def until(self, periods: int) -> "Panel":
        return replace(self, cases=self.cases[:, :periods], weather=self.weather[..., :periods])


class Model(Protocol):
    """Made for a number of horizons. `fit` learns; `predict` may then be called on later panels of the same areas."""

    def __init__(self, horizons: int) -> None: ...

    def fit(self, panel: Panel) -> None: ...

    def predict(self, panel: Panel) -> NDArray:
        """By area and horizon: the mean, then the quantiles. NaN where the model has too little to go on."""


def carried(values: NDArray) -> NDArray:
    """Gaps along the last axis filled with the value before."""
    flat = pd.DataFrame(values.reshape(-1, values.shape[-1])).ffill(axis=1)
    return flat.to_numpy().reshape(values.shape)


def shifted(values: NDArray, periods: int) -> NDArray:
    """What each value was so many periods earlier or, if negative, later."""
    moved, size = np.full(values.shape, np.nan), values.shape[-1]
    if 0 <= periods < size:
        moved[..., periods:] = values[..., : size - periods]
    elif -size < periods < 0:
        moved[..., :periods] = values[..., -periods:]
    return moved


def trailing(values: NDArray, periods: int) -> NDArray:
    """The mean of the known values among the last so many."""
    known = np.isfinite(values)
    sums, counts = (np.cumsum(each, axis=-1, dtype=float) for each in (np.where(known, values, 0), known))
    for each in (sums, counts):
        each[..., periods:] -= each[..., :-periods]
    return np.divide(sums, counts, out=np.full(values.shape, np.nan), where=counts > 0)


def interval_score(quantiles: NDArray, actual: NDArray) -> NDArray:
    """The weighted interval score: twice the mean pinball loss."""
    error = actual[..., None] - quantiles
    return 2 * np.maximum(LEVELS * error, (LEVELS - 1) * error).mean(axis=-1)
