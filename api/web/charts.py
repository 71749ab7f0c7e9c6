"""Lines and bands laid out for templates/chart.html, which draws them as SVG in the page's own styles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from matplotlib.ticker import MaxNLocator

_WIDTH, _HEIGHT, _LEFT, _TOP, _BOTTOM, _RIGHT = 480, 230, 46, 10, 24, 12


@dataclass(frozen=True)
class Trace:
    """A line or, with `upper`, a band. `kind` is its CSS class."""

    label: str
    kind: str
    x: Sequence[float]
    y: Sequence[float]
    upper: Sequence[float] | None = None


def layout(traces: Sequence[Trace], x_ticks: Sequence[tuple[float, str]]) -> dict[str, Any] | None:
    traces = [each for each in traces if any(map(math.isfinite, each.y))]
    if not traces:
        return None
    left, right = min(min(each.x) for each in traces), max(max(each.x) for each in traces)
    highest = max(y for each in traces for y in (each.y if each.upper is None else each.upper) if math.isfinite(y))
    ticks = MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]).tick_values(0, max(highest, 5))

    def across(x: float) -> float:
        return round(_LEFT + (x - left) / max(right - left, 1) * (_WIDTH - _LEFT - _RIGHT), 1)

    def down(y: float) -> float:
        return round(_HEIGHT - _BOTTOM - y / float(ticks[-1]) * (_HEIGHT - _BOTTOM - _TOP), 1)

    def path(trace: Trace) -> str:
        pairs = [*zip(trace.x, trace.y, strict=True)]
        pairs += [] if trace.upper is None else [*zip(trace.x, trace.upper, strict=True)][::-1]
        return " ".join(f"{across(x)},{down(y)}" for x, y in pairs if math.isfinite(y))

    return {
        "size": (_WIDTH, _HEIGHT),
        "span": (_LEFT, _WIDTH - _RIGHT),
        "y_ticks": [(down(y), int(y)) for y in ticks],
        "x_ticks": [(across(x), text) for x, text in x_ticks if left <= x <= right],
        "traces": [(each, path(each)) for each in traces],
    }
