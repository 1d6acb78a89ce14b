"""Estimates as rows of text, for people. No row shows a number without saying whether the limits were met.

Dropping packets is an easy way to meet a delay limit, so each row also names the slice that drops the most.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from sweep.analysis.estimates import Result, compare, summarize
from sweep.analysis.selection import coordinate, has_whole_slices, label_text, select
from sweep.measurements.variables import Status
from sweep.results.measures import DELAY_TOLERANCE
from sweep.results.netcdf import open_result
from sweep.support.errors import fold
from sweep.support.table import Table

BOUND_NOTE = "The bound is loose with few UEs: the distance from it overstates the distance from the optimum."
_IMPOSSIBLE_NOTE = (
    "Strictly impossible counts the replications in which no policy can keep the limits with no tolerance."
)
_DROPS = "worst drops"


def tidy(summary: xr.Dataset) -> pd.DataFrame:
    """One row an estimate: its labels, then its fields."""
    order = [str(name) for name in summary["mean"].dims]
    frame = (
        summary.to_dataframe(order).reset_index()
        if order
        else pd.DataFrame([{n: v.item() for n, v in summary.items()}])
    )
    labels = [
        name
        for dim in order
        for name, each in sorted(summary.coords.items(), key=lambda c: c[0] != dim)
        if each.dims == (dim,)
    ]
    return frame[[*labels, *summary.data_vars]]


def with_interval(mean: float, margin: float, sign: str = "") -> str:
    """The margin to two significant digits, and the mean to the same place."""
    if not math.isfinite(mean):
        return "–" if math.isnan(mean) else "∞" if mean > 0 else "−∞"
    if not margin > 1e-9 * abs(mean):
        return f"{mean:{sign}.5g}" + (" ± 0" if math.isfinite(margin) else "")
    places = min(max(1 - math.floor(math.log10(margin)), 0), 9)
    return f"{mean:{sign}z.{places}f} ± {margin:.{places}f}"


def _limits(share: float, impossible: int = 0) -> str:
    """A run may use the tolerance, which the proof that limits are impossible does not."""
    within = f" within the {DELAY_TOLERANCE:.0%} tolerance" if impossible and share > 0 else ""
    proof = f"; strictly impossible in {impossible}" if impossible else ""
    if math.isnan(share):
        return proof.removeprefix("; ") or "–"
    return f"met{within}{proof}" if share == 1 else f"MISSED (met in {math.floor(100 * share)}%{within}{proof})"


def _select_but(dataset: xr.Dataset, sel: Mapping[str, Any] | None, *kept_whole: str) -> xr.Dataset:
    return select(dataset, {key: value for key, value in (sel or {}).items() if fold(key) not in kept_whole})


def _impossible(whole: xr.Dataset, sel: Mapping[str, Any] | None) -> xr.DataArray:
    """[axes] the replications whose limits the bound or value iteration proved impossible."""
    dataset = _select_but(whole, sel, "policy", "policy_is_exact")
    proved = dataset["status"] == Status.INFEASIBLE
    if "bound_status" in dataset:
        proved |= dataset["bound_status"] == Status.INFEASIBLE
    return proved.any("policy").sum("replication")


def _drops(name: str, share: float) -> str:
    if not share > 0:
        return "none" if share == 0 else "–"
    return f"{name} {share:.1%}" if share >= 0.001 else f"{name} under 0.1%"


def _worst_drops(whole: xr.Dataset, sel: Mapping[str, Any] | None) -> xr.DataArray:
    """[axes, policy] as text, over all slices, whichever are selected. Empty if the dataset has lost the counts."""
    dataset = _select_but(whole, sel, "slice", "ue", "ue_slice")
    if not {"packets_dropped", "packets_arrived"} <= set(dataset) or not has_whole_slices(dataset):
        blank = xr.full_like(dataset["status"].isel(replication=0, drop=True), "", object)
        return blank.drop_vars("policy_is_exact", errors="ignore")
    drops = summarize(dataset, "drop_probability")["mean"].fillna(-1)
    return xr.apply_ufunc(np.frompyfunc(_drops, 2, 1), drops.idxmax("slice"), drops.max("slice"))


def _remarks(dataset: xr.Dataset) -> xr.DataArray:
    """[axes, policy] why runs are absent, and what else a reader must know."""
    absent = [status for status in Status if status not in (Status.DONE, Status.NOT_NEEDED)]
    counts = {status.text: dataset["status"] == status for status in absent}
    if "converged" in dataset:
        counts["not converged"] = dataset["converged"] == 0
    remarks = xr.full_like(dataset["status"].isel(replication=0, drop=True), "", object)
    for text, flags in counts.items():
        count = flags.sum("replication").broadcast_like(remarks).transpose(*remarks.dims).values
        remarks.values[count > 0] += np.array([f"{each} {text}; " for each in count[count > 0]], object)
    if "precision_met" in dataset:
        capped = (dataset["precision_met"] == 0).broadcast_like(remarks).transpose(*remarks.dims).values
        remarks.values[capped] += "cap reached before the precision; "
    return remarks.drop_vars("policy_is_exact", errors="ignore")


def _share_of_bound(row: Mapping[str, Any]) -> str:
    if math.isnan(row["share"]):
        return "–"
    if row["share_count"] != row["count"]:
        return f"{row['share']:.1f} (n = {row['share_count']})"
    return f"{row['share']:.1f}"


def _heading(summary: xr.Dataset) -> str:
    return summary.attrs["long_name"] + ("" if summary.attrs["units"] == "1" else f" ({summary.attrs['units']})")


def _table(title: str, summary: xr.Dataset, columns: dict[str, Any], notes: list[str]) -> Table:
    """`columns` maps each heading to a function of a row of `tidy(summary)`. Empty columns are left out."""
    records = tidy(summary).to_dict("records")
    labels = [str(name) for name in records[0] if name in summary.coords and name != "ue_slice"]
    cells = {name: [label_text(record[name]) for record in records] for name in labels}
    cells |= {heading: list(map(cell, records)) for heading, cell in columns.items()}
    cells = {heading: column for heading, column in cells.items() if any(column)}
    numeric = [all(cell[:1] in "0123456789+-–∞" for cell in column) for column in cells.values()]
    return Table(title, list(cells), [list(row) for row in zip(*cells.values(), strict=True)], numeric, notes)


def summary_table(
    result: Result, y: str = "weighted_rate", sel: Mapping[str, Any] | None = None, x: str | None = None
) -> Table:
    """`x` is the dimension that runs fastest down the rows."""
    whole = open_result(result)
    dataset = select(whole, sel)
    summary = summarize(dataset, y)
    notes = ["± gives the 95% interval over n replications."]
    columns: dict[str, Any] = {
        # One end may be cut off at 0 or 1.
        _heading(summary): lambda row: with_interval(
            row["mean"], max(row["high"] - row["mean"], row["mean"] - row["low"])
        ),
        "n": lambda row: str(row["count"]),
    }
    if summary.attrs["y"] == "delay_percentile":
        notes = ["Percentiles of the delivered packets of all n replications; – where there are too few packets."]
    if summary.attrs["y"] == "weighted_rate" and "upper_bound" in dataset:
        share = summarize(dataset, "percent_of_bound")
        summary = summary.assign(share=share["mean"], share_count=share["count"])
        columns["% of bound"] = _share_of_bound
        notes.append(BOUND_NOTE)
    if "met" in summary:
        summary = summary.assign(remarks=_remarks(dataset), impossible=_impossible(whole, sel))
        columns["delay limits"] = lambda row: _limits(row["met"], row["impossible"])
        if summary.attrs["y"] != "drop_probability":
            summary = summary.assign({_DROPS: _worst_drops(whole, sel)})
            columns[_DROPS] = lambda row: row[_DROPS]
        columns["remarks"] = lambda row: row["remarks"][:-2]
        if summary["impossible"].any():
            notes.append(_IMPOSSIBLE_NOTE)
    else:
        summary = summary.assign(impossible=(dataset["bound_status"] == Status.INFEASIBLE).sum("replication"))
        columns["limits proved impossible"] = lambda row: str(row["impossible"] or "")
    if x:
        summary = summary.transpose(..., coordinate(summary, "x", x).dims[0])
    return _table(dataset.attrs["title"], summary, columns, notes)


def summary_line(dataset: xr.Dataset) -> str:
    """In place of a table that is too long to print."""
    missed = (dataset["delay_met"] == 0).any(["slice", "replication"])
    line = f"{dataset.attrs['title']}: {missed.size:,} rows, of which {int(missed.sum()):,} miss a delay limit"
    drops = summarize(dataset, "drop_probability")["mean"].fillna(0)
    by_slice = drops.max([name for name in drops.dims if name != "slice"])
    if not by_slice.any():
        return line
    return f"{line}; worst drops: {_drops(by_slice.idxmax().item(), by_slice.max().item())}"


def comparison_table(
    result: Result, baseline: str, y: str = "weighted_rate", sel: Mapping[str, Any] | None = None
) -> Table:
    dataset = open_result(result)
    summary = compare(dataset, baseline, y, sel)
    baseline = summary.attrs["baseline"]

    def verdict(row: dict[str, Any]) -> str:
        if math.isnan(row["high"]):
            return "no interval"
        return ("higher" if row["mean"] > 0 else "lower") if row["significant"] else "not significant"

    summary = summary.assign({_DROPS: _worst_drops(dataset, sel).drop_sel(policy=baseline, errors="ignore")})
    columns = {
        f"difference in {_heading(summary)}": lambda row: with_interval(row["mean"], row["high"] - row["mean"], "+"),
        "n": lambda row: str(row["count"]),
        "verdict": verdict,
        "delay limits": lambda row: _limits(row["met"]),
        _DROPS: lambda row: row[_DROPS],
        "baseline's limits": lambda row: _limits(row["baseline_met"]),
    }
    notes = [f"Each policy less {baseline}, paired by replication; ± gives the 95% interval of that row alone."]
    return _table(f"{dataset.attrs['title']}: against {baseline}", summary, columns, notes)
