"""The risk model as read from its file, and all that follows from it: the trigger, the matrices and the classes."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from numpy.typing import NDArray

from dengis import settings
from dengis.errors import DengisError

PAPERS = Path(__file__).with_name("model.yml")
LEVELS = ("high", "moderate", "low")
CLASSES = ("very low", "low", "moderate", "high", "very high")
CLIMATE = ("temp_c", "rain_mm", "rainy_days", "humidity_pct")
_SLACK = 1e-9


@dataclass(frozen=True)
class Factor:
    title: str
    weight: float
    high: list[float]
    moderate: list[float]
    levels: list[float]

    def level(self, value: float) -> int | None:
        if math.isnan(value):
            return None
        return 0 if self.high[0] < value < self.high[1] else 1 if self.moderate[0] <= value <= self.moderate[1] else 2

    def way_to(self, level: int, value: float) -> str:
        """The nearest values of a lower level, in words."""
        low, high = self.high if level == 1 else self.moderate
        if value - low <= high - value:
            return f"{low:,g} or less" if level == 1 else f"under {low:,g}"
        return f"{high:,g} or more" if level == 1 else f"over {high:,g}"


@dataclass(frozen=True)
class Model:
    factors: dict[str, Factor]

    @cached_property
    def trigger(self) -> str:
        return max(self.factors, key=lambda name: self.factors[name].weight)

    def interactions(self) -> dict[str, NDArray]:
        """For each other factor, its levels (rows) times the trigger's (columns)."""
        first = self.factors[self.trigger].levels
        return {name: np.outer(each.levels, first) for name, each in self.factors.items() if name != self.trigger}

    def strata(self) -> NDArray:
        """The geometric mean of those matrices."""
        return np.prod(list(self.interactions().values()), axis=0) ** (1 / (len(self.factors) - 1))

    @cached_property
    def edges(self) -> list[float]:
        """Between the five classes."""
        return self.strata()[[2, 1, 1, 0], [2, 2, 0, 0]].tolist()

    def score(self, levels: Mapping[str, int]) -> float:
        weights = {name: each.levels[levels[name]] for name, each in self.factors.items()}
        return float(weights.pop(self.trigger) * math.prod(weights.values()) ** (1 / len(weights)))

    def class_of(self, score: float) -> int:
        """The outer edges are the lowest and highest scores possible, so they belong to the outer classes."""
        return 0 if score <= self.edges[0] + _SLACK else 1 + sum(score >= edge - _SLACK for edge in self.edges[1:])

    def assess(self, values: Mapping[str, float]) -> dict[str, Any]:
        found = {name: each.level(values.get(name, math.nan)) for name, each in self.factors.items()}
        levels = {name: level for name, level in found.items() if level is not None}
        missing = [name for name in found if name not in levels]
        lowest, highest = (self.score(levels | dict.fromkeys(missing, level)) for level in (2, 0))
        result: dict[str, Any] = {f"{name}_level": LEVELS[level] for name, level in levels.items()}
        result |= {name: round(values[name], 2) for name in levels} | {
            "lowest": round(lowest, 6),
            "highest": round(highest, 6),
        }
        least, most = CLASSES[self.class_of(lowest)], CLASSES[self.class_of(highest)]
        if missing:
            span = f"It is {least} whatever they are" if least == most else f"It could be {least} to {most}"
            return result | {"missing": ", ".join(missing), "reason": f"Missing: {', '.join(missing)}. {span}."}
        high = ", ".join(self.factors[name].title for name, level in levels.items() if level == 0) or "no factor"
        change = next(self._changes(values, levels), "No single change lowers the class.")
        return result | {
            "score": round(lowest, 6),
            "class": least,
            "change": change,
            "reason": f"High: {high}. {change}",
        }

    def _changes(self, values: Mapping[str, float], levels: dict[str, int]) -> Iterator[str]:
        """Those that lower the class: what people can change first, then the smallest step, then the greatest fall."""
        now = self.class_of(self.score(levels))
        options = [
            (name in CLIMATE, lower - level, self.score(levels | {name: lower}), name, lower)
            for name, level in levels.items()
            for lower in range(level + 1, 3)
        ]
        for *_, score, name, lower in sorted(options):
            if self.class_of(score) < now:
                factor = self.factors[name]
                yield (
                    f"With {factor.title} {factor.way_to(lower, values[name])} it would be"
                    f" {CLASSES[self.class_of(score)]}."
                )


def own_file() -> Path:
    return settings.home() / "risk-model.yml"


def read(name: str = "") -> Model:
    """The named file, or else the office's own, or else the paper's."""
    path = Path(name) if name else own_file() if own_file().exists() else PAPERS
    try:
        listed = dict(yaml.safe_load(path.read_bytes())["factors"])
    except OSError as error:
        raise DengisError(f"{path} cannot be read: {error.strerror}") from error
    except (yaml.YAMLError, LookupError, TypeError, ValueError) as error:
        raise DengisError(
            f"{path} is not a model as `dengis risk model` writes it: {' '.join(str(error).split())}"
        ) from error
    if len(listed) < 2:
        raise DengisError(f"{path} needs two factors or more")
    return Model({str(key): _factor(f"{path}, factor {key}", str(key), entry) for key, entry in listed.items()})


def _factor(where: str, name: str, entry: Any) -> Factor:
    try:
        lists = {key: [float(each) for each in entry[key]] for key in ("high", "moderate", "levels")}
        factor = Factor(str(entry.get("title", name)), float(entry["weight"]), **lists)
        (a, b), (c, d), (high, moderate, low) = lists.values()
    except (LookupError, TypeError, ValueError):
        raise DengisError(
            f"{where}: it needs a weight, two bounds each for high and moderate, and three levels"
        ) from None
    if not c <= a < b <= d:
        raise DengisError(f"{where}: the bounds of high must rise, and lie within those of moderate")
    if not (1 >= high >= moderate >= low > 0 and factor.weight >= 0):
        raise DengisError(
            f"{where}: levels must fall from high to low and stay above 0, which would wipe out the score"
        )
    if name in ("score", "class", "reason", "change", "missing", "lowest", "highest", "area_id", "year", "scenario"):
        raise DengisError(f"{where}: that name is taken by a column of the result")
    return factor
