"""Estimates against an axis, with their intervals, their limits and a mark on every point that misses one."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from sweep.analysis.figures.canvas import Canvas, check_panels, say_empty
from sweep.analysis.figures.labels import along_label, axis_label, fixed_values, tick_labels, titled_parts
from sweep.analysis.figures.limits import LIMIT_LOOKS, draw_limits
from sweep.analysis.figures.marks import (
    INTERVAL,
    MARKS,
    NO_ANSWER,
    NONE_SEEN,
    OFF_SCALE,
    UNSEEN,
    limits_in,
    placed,
    spans_decades,
    verdict_marks,
)
from sweep.analysis.selection import coordinate, telling_apart
from sweep.support.errors import InputError

IMPOSSIBLE, DOUBTFUL = "some placements infeasible", "some placements seem infeasible"
_BOUND: dict[str, Any] = {"color": "black", "ls": "--", "lw": 1.0}
_MARKS = MARKS | {
    IMPOSSIBLE: {"marker": "x", "ms": 7, "color": "black", "ls": "none", "zorder": 5},
    DOUBTFUL: {"marker": "+", "ms": 8, "color": "black", "ls": "none", "zorder": 5},
}
_MOST_MARKERS = 40


class Part(NamedTuple):
    """What one panel shows."""

    title: str
    estimates: xr.Dataset
    bound: xr.Dataset | None = None  # its `mean`, where it is `IMPOSSIBLE` or `DOUBTFUL`, and a `label` as an attribute


def parts_of(estimates: xr.Dataset, x: str, bound: xr.Dataset | None = None) -> list[Part]:
    others = [str(name) for name in estimates["mean"].dims if name not in (*estimates[x].dims, "policy")]
    check_panels(int(np.prod([estimates.sizes[name] for name in others])))
    return [
        Part(title, estimates.isel(at), bound and bound.isel(at, missing_dims="ignore"))
        for title, at in titled_parts(estimates, others)
    ]


def draw_estimates(canvas: Canvas, estimates: xr.Dataset, x: str, interval: str = INTERVAL) -> list[Axes]:
    """Any `mean`, `low` and `high` over `policy` and other dimensions, with `long_name` and `units` as attributes.

    `x` names a coordinate, and the other dimensions become panels. `interval` is the legend's entry for the bars.
    """
    x = str(coordinate(estimates, "x", x).name)
    canvas.title(fixed_values(estimates))
    return draw_parts(canvas, parts_of(estimates, x), x, interval)


def draw_parts(canvas: Canvas, parts: Sequence[Part], x: str, interval: str = INTERVAL) -> list[Axes]:
    first = parts[0].estimates
    is_sideways = first[x].dims == ("policy",)
    lines = max(label.count("\n") + 1 for label in tick_labels(first, "policy"))
    height = 0.75 + (0.07 + 0.13 * lines) * first.sizes["policy"] if is_sideways else 0
    slices = {part.estimates["slice"].item() for part in parts if "slice" in part.estimates.coords and x != "slice"}
    panels = canvas.panels(len(parts), height, len(slices) if len(parts) % max(len(slices), 1) == 0 else 1)
    drawn = [_Panel(canvas, axes, part, x) for axes, part in zip(panels, parts, strict=True)]
    for panel in drawn:
        panel.draw()
    if not is_sideways and first.attrs.get("y") != "upper_bound":
        canvas.explain_policies(first["policy"].values.tolist(), joined=drawn[0].is_numeric)
    if any(np.isfinite(part.estimates["high"]).any() for part in parts):
        canvas.explain(interval, **MARKS[INTERVAL])
    return panels


def _is_geometric(values: np.ndarray) -> bool:
    if len(values) < 3 or values.min() <= 0 or values.max() < 30 * values.min():
        return False
    return np.diff(np.log(values)).std() / np.ptp(np.log(values)) < np.diff(values).std() / np.ptp(values)


class _Panel:
    def __init__(self, canvas: Canvas, axes: Axes, part: Part, x: str) -> None:
        self.canvas, self.axes, self.part, self.x = canvas, axes, part, x
        estimates = part.estimates
        self.is_sideways = estimates[x].dims == ("policy",)
        self.is_numeric = estimates[x].dtype.kind in "iuf" and len(telling_apart(estimates, x)) == 1
        self.estimates = estimates.sortby(x) if self.is_numeric else estimates
        self.places = self.estimates[x].values if self.is_numeric else np.arange(estimates[x].size)
        self.is_log = canvas.is_log("y", spans_decades(estimates)) or (self.is_sideways and canvas.is_log("x"))
        # In points, between the marks of policies that stand side by side. They must not reach the next place.
        self._spacing = min(5, canvas.points_across / (max(len(self.places), 3) + 1) / estimates.sizes["policy"])
        if canvas.is_log("x") and not self.is_sideways and not (self.is_numeric and self.places.min() > 0):
            raise InputError(f"{x} cannot take a log scale, since its values are not all distinct numbers above 0")

    def _mark(self, name: str, places: np.ndarray, values: np.ndarray, aside: float = 0, **look: Any) -> None:
        """`aside` moves it along x, in points."""
        if not len(places):
            return
        usual = _MARKS[name] | ({"marker": r"$\leftarrow$"} if name == NONE_SEEN and self.is_sideways else {})
        self.canvas.explain(name, **usual)
        # What has no finite value, such as an endless delay, is marked on the panel's edge.
        edge = self.axes.get_yaxis_transform() if self.is_sideways else self.axes.get_xaxis_transform()
        finite = np.isfinite(values)
        on_edge = np.where(values > 0, 1.0, 0.0)
        at_edge: dict[str, Any] = {"transform": edge, "clip_on": False}
        for chosen, heights, options in ((finite, values, {}), (~finite, on_edge, at_edge)):
            pair = (heights[chosen], places[chosen]) if self.is_sideways else (places[chosen], heights[chosen])
            if chosen.any():
                (line,) = self.axes.plot(*pair, **(usual | options))
                line.set(**look)
                if aside:
                    self.axes.set_xmargin(
                        max(self.axes.get_xmargin(), 1.4 * (abs(aside) + 5) / self.canvas.points_across)
                    )
                    line.set_transform(offset_copy(line.get_transform(), self.canvas.figure, aside, units="points"))

    def _draw_policy(self, number: int, policy: str) -> None:
        line, count = (
            self.estimates.isel(policy=[number] if self.is_sideways else number),
            self.estimates.sizes["policy"],
        )
        places = self.places[[number]] if self.is_sideways else self.places
        look = dict[str, Any](self.canvas.looks.get(policy) or {"color": "black", "marker": "o", "linestyle": "--"})
        if not self.is_numeric and not self.is_sideways:
            places, look["linestyle"] = places + 0.6 * ((number + 0.5) / count - 0.5), "none"
        values, margins, is_unseen = placed(line, self.is_log)
        shown = np.where(np.isfinite(values) & ~is_unseen, values, np.nan)
        if self.is_sideways:
            self.axes.errorbar(shown, places, xerr=margins, elinewidth=0.8, capsize=2, **look)
        else:
            step = len(places) // 10 if self.is_numeric and len(places) > _MOST_MARKERS else 1
            every: dict[str, Any] = dict.fromkeys(("markevery", "errorevery"), (number * step // count, step))
            self.axes.errorbar(places, shown, margins, elinewidth=0.6, capsize=1.5, **every, **look)
        look["linestyle"] = "none"
        self._mark(OFF_SCALE, places[np.isinf(values)], values[np.isinf(values)], **look)
        # All policies saw the same packets, and can have the same upper limits, so such marks stand side by side.
        aside = self._spacing * (number - (count - 1) / 2) if self.is_numeric else 0
        if NO_ANSWER in line:
            lacking = places[line[NO_ANSWER].values]
            self._mark(NO_ANSWER, lacking, np.full(len(lacking), -np.inf), aside, color=look["color"])
        verdicts = verdict_marks(line)
        for name, flags in verdicts.items():
            self._mark(name, places[flags & ~is_unseen], values[flags & ~is_unseen])
        if is_unseen.any():
            self._mark(NONE_SEEN, places[is_unseen], values[is_unseen], aside, color=look["color"])
            for name, flags in verdicts.items():
                self._mark(name, places[flags & is_unseen], values[flags & is_unseen], aside)

    def _draw_limit(self, key: str, limit: xr.Variable) -> None:
        if limit.isnull().all():
            return
        if self.is_log and UNSEEN in self.estimates:
            # Upper limits fall as packets grow in number, which a narrow scale would show as a trend.
            room = np.array([[float(limit.min()) / 10] * 2, [min(float(limit.max()) * 10, 1)] * 2])
            self.axes.update_datalim(room, updatex=self.is_sideways, updatey=not self.is_sideways)
        limits = limit.values.ravel()
        if (limits == limits[0]).all():
            draw_limits(self.canvas, self.axes, "x" if self.is_sideways else "y", {key: limit}, {})
            return
        self.canvas.explain(key, **LIMIT_LOOKS[key])
        if self.is_numeric:
            self.axes.plot(self.places, limits, **LIMIT_LOOKS[key])
        else:
            self.axes.plot([self.places - 0.4, self.places + 0.4], [limits, limits], **LIMIT_LOOKS[key])

    def _draw_bound(self, bound: xr.Dataset) -> None:
        self.canvas.explain(bound.attrs["label"], **_BOUND)
        if self.is_sideways:
            self.axes.axvline(bound["mean"].item(), **_BOUND)
            places = np.array([-0.5])
        else:
            bound, places = bound.sortby(self.x) if self.is_numeric else bound, self.places
            if self.is_numeric and len(places) > 1:
                self.axes.plot(places, bound["mean"], **_BOUND)
            elif self.is_numeric:
                self.axes.axhline(bound["mean"].item(), **_BOUND)
            else:
                self.axes.plot([places - 0.4, places + 0.4], [bound["mean"]] * 2, **_BOUND)
        for mark in (IMPOSSIBLE, DOUBTFUL):
            marked = np.atleast_1d(bound[mark])
            self._mark(mark, places[marked], np.atleast_1d(bound["mean"])[marked])

    def draw(self) -> None:
        axes, canvas = self.axes, self.canvas
        up = axes.xaxis if self.is_sideways else axes.yaxis
        has_values = np.isfinite(placed(self.estimates, self.is_log)[0]).any() or self.part.bound is not None
        if self.is_log and has_values:
            axes.set(**{f"{up.axis_name}scale": "log"})
        for number, policy in enumerate(self.estimates["policy"].values.tolist()):
            self._draw_policy(number, policy)
        if self.part.bound is not None:
            self._draw_bound(self.part.bound)
        for key, limit in limits_in(self.estimates).items() if has_values else ():
            self._draw_limit(key, limit)
        if self.estimates["mean"].isnull().all() and not has_values:
            say_empty(axes, up)
        elif not has_values:
            up.set_ticks([])
        if self.is_sideways:
            canvas.label(axes, self.part.title, x=axis_label(self.estimates.attrs))
            axes.set_ylim(len(self.places) - 0.4, -0.6)
            axes.set_yticks(self.places, tick_labels(self.estimates, "policy"))
            axes.tick_params(labelleft=axes.get_subplotspec().is_first_col())  # type: ignore[union-attr]
        else:
            canvas.label(axes, self.part.title, along_label(self.estimates, self.x), axis_label(self.estimates.attrs))
            self._set_ticks()

    def _set_ticks(self) -> None:
        axes, places = self.axes, self.places
        axes.update_datalim(np.column_stack([places, places]), updatey=False)  # also those that have no value
        axes.autoscale_view()
        if not self.is_numeric:
            labels = tick_labels(self.estimates, self.x)
            longest = max(len(line) for label in labels for line in label.split("\n"))
            step = -(-2 * len(labels) // self.canvas.letters[0])
            is_crowded = (longest + 1) * len(labels) > self.canvas.letters[0]
            axes.set_xticks(places[::step], labels[::step], rotation=90 if is_crowded else 0)
            axes.set_xlim(-0.5, len(places) - 0.5)
        elif self.canvas.is_log("x", _is_geometric(places)):
            axes.set_xscale("log")
        elif len(places) == 1:
            axes.set_xticks(places)
        elif places.dtype.kind != "f":
            axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
