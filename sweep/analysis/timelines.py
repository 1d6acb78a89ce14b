"""Figures over time, of one point: learning curves (the paper's Figure 6) and the trace of a run."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator, NullFormatter

from sweep.analysis import style
from sweep.analysis.estimates import half_width, ratio_and_influence, summarize
from sweep.analysis.selection import axes_of, label_text, telling_apart
from sweep.support.errors import InputError

_MOST_TRACES = 4


def _first_point(
    dataset: xr.Dataset, variable: str, extra: str, size: tuple[float, float]
) -> tuple[xr.Dataset, Figure]:
    if variable not in dataset:
        raise InputError(f'this figure needs a sweep with record = ["{extra}"]')
    figure, axes = Figure(figsize=size, layout="constrained"), axes_of(dataset)
    point = dataset.isel(dict.fromkeys(axes, 0))
    if names := [name for axis in axes for name in telling_apart(dataset, axis)]:
        figure.suptitle(style.literal(", ".join(f"{name} = {label_text(point[name].item())}" for name in names), 70))
    return point, figure


@np.errstate(divide="ignore", invalid="ignore")
def _draw_curve(axes: Axes, steps: np.ndarray, runs: xr.DataArray, look: dict[str, Any]) -> None:
    mean, influence, count = ratio_and_influence(runs, xr.ones_like(runs))
    margin = half_width(influence, count)
    axes.plot(steps, mean, **look, markevery=7)
    axes.fill_between(steps, mean - margin, mean + margin, color=look["color"], alpha=0.15, linewidth=0)


def curves_figure(dataset: xr.Dataset) -> Figure:
    """Simulated policies against slots, and below them value iteration against its iterations."""
    kinds = sorted(set(dataset["policy_is_exact"].values.tolist()))
    point, figure = _first_point(dataset, "curve_rate", "curves", (10.2, 2.8 * len(kinds)))
    grid = figure.subplots(len(kinds), 3, squeeze=False)
    styles, summary = style.policy_styles(point["policy"].values.tolist()), summarize(point)
    entries: list[Any] = []
    # A slice's multiplier is in its own units, so one slice is shown: the one whose limit costs the most.
    cost = (point["curve_multiplier"] * point["delay_limit"]).fillna(0).isel(checkpoint=slice(8, None))
    tightest = point["slice"].values[int(np.argmax(cost.sum(["policy", "replication", "checkpoint"]).values))]
    for policy, look in styles.items():
        runs = point.sel(policy=policy, slice=tightest)
        is_exact = bool(runs["policy_is_exact"])
        row, steps = grid[kinds.index(is_exact)], runs["curve_step"].fillna(0).max("replication").values
        steps = np.where(steps > 0, steps, np.nan)
        for axes, name in zip(row, ("curve_rate", "curve_q_factor", "curve_multiplier"), strict=True):
            _draw_curve(axes, steps, runs[name], look)
        stop = np.median(runs["stop_slot"].fillna(np.inf).values[runs["weighted_rate"].notnull()].tolist() or np.inf)
        for axes in row if np.isfinite(stop) else ():
            axes.axvline(stop, color=look["color"], ls=":", lw=1)
        if is_exact and not kinds[0]:
            grid[0, 0].axhline(summary["mean"].sel(policy=policy).item(), color=look["color"], ls="--", lw=1)
            entries.append((Line2D([], [], color=look["color"], ls="--"), "optimum"))
        missed = " (misses a limit)" * bool(summary["met"].sel(policy=policy) < 1)
        entries.append((Line2D([], [], **look), policy + missed))  # type: ignore[arg-type]

    for row, is_exact in zip(grid, kinds, strict=True):
        names = ("Estimate of θ", "Mean relative value") if is_exact else ("Weighted rate", "Mean Q-factor")
        for axes, name in zip(row, names, strict=False):
            axes.set(xlabel="Iteration" if is_exact else "Slot", ylabel=f"{name} (Mbit/s)")
        row[2].set_xlabel("Round of the search" if is_exact else "Slot")
        row[2].set_ylabel(style.literal(f"η of {tightest} (Mbit/s per packet)"))
        for axes in row:
            if not any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in axes.lines):
                style.say_empty(axes, axes.xaxis, axes.yaxis)
            elif is_exact and axes is row[2]:
                axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
            else:
                axes.set_xscale("log")
                axes.xaxis.set_minor_formatter(NullFormatter())
    entries.append((Line2D([], [], color="#777777", ls=":"), "stopping test holds (median)"))
    style.add_legend(figure, [*entries, (Patch(color="#777777", alpha=0.2), "95% interval")])
    return figure


def trace_figure(dataset: xr.Dataset) -> Figure:
    """Replication 0, for the first few simulated policies: one row a UE, or a subchannel."""
    simulated = dataset["policy"].values[dataset["policy_is_exact"].values == 0]
    policies = simulated[:_MOST_TRACES]
    if not len(policies):
        raise InputError("value iteration simulates no slots, so it has no trace")
    point, figure = _first_point(dataset, "trace_queue", "trace", (1.5 + 4.2 * len(policies), 6.0))
    if len(simulated) > len(policies):
        figure.suptitle(f"{figure.get_suptitle()} (the first {len(policies)} of {len(simulated)} policies)".strip())
    grid = figure.subplots(3, len(policies), squeeze=False, sharex=True, sharey="row")
    slots, ues, slices = point["slot"].values, point["ue"].values, point["slice"].values.tolist()
    colours = ["white", *(style.COLOURS[index % len(style.COLOURS)] for index in range(len(slices)))]
    if not (point["trace_owner"].fillna(-1) < len(ues)).all():
        raise InputError("a trace shows all UEs; choose a policy or a point, not a slice")
    colour_of_owner = np.array([*(1 + slices.index(name) for name in point["ue_slice"].values), 0])

    def show(axes: Axes, values: np.ndarray, **options: Any) -> Any:
        extent = (slots[0] - 0.5, slots[-1] + 0.5, values.shape[1] - 0.5, -0.5)
        axes.grid(False)
        return axes.imshow(values.T, aspect="auto", interpolation="nearest", extent=extent, vmin=0, **options)

    for row, name in zip(grid, ("trace_queue", "trace_energy"), strict=False):
        top = max(float(point[name].fillna(0).max()), 1)
        for axes, policy in zip(row, policies, strict=True):
            image = show(axes, point[name].sel(policy=policy).values, vmax=top, cmap="cividis")
        shown = np.arange(0, len(ues), -(-len(ues) // 10))
        row[0].set_yticks(shown, [style.literal(label, style.TICK_WIDTH) for label in ues[shown]])
        figure.colorbar(
            image,
            ax=row,
            label=style.axis_label(point[name].attrs),
            ticks=MaxNLocator(6, integer=True),
            pad=0.01,
        )
    # Other points may have more subchannels than this one.
    owners_here = point["trace_owner"].isel(
        subchannel=slice(max(1, int(point["trace_owner"].count("subchannel").max())))
    )
    for column, policy in zip(grid.T, policies, strict=True):
        owners = owners_here.sel(policy=policy).fillna(-1).values.astype(int)
        show(column[2], colour_of_owner[owners], vmax=len(slices), cmap=ListedColormap(colours))
        column[0].set_title(style.literal(policy, style.TITLE_WIDTH))
        column[2].set_xlabel("Slot")
        column[2].xaxis.set_major_locator(MaxNLocator(5, integer=True))
    grid[2, 0].set_ylabel("Subchannel")
    grid[2, 0].yaxis.set_major_locator(MaxNLocator(8, integer=True))
    names = ["unused", *slices]
    style.add_legend(figure, [(Patch(fc=c, ec="#777777"), name) for c, name in zip(colours, names, strict=True)])
    return figure
