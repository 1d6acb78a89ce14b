"""The order of a command's sweeps. One that starts from another's tables waits until that result is written."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import TYPE_CHECKING

from sweep.commands.checks import check_limits
from sweep.commands.warnings import warnings_for
from sweep.engine.progress import Reporter
from sweep.measurements.extras.learnt import LEARNT
from sweep.spec.definition import Sweep
from sweep.spec.starts import Starts
from sweep.support.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


def _start_files(sweep: Sweep) -> set[Path]:
    files: list[str | None] = []
    for label, policy in sweep.policies.items():
        if not policy.is_hosted:
            axes = {
                t.owner: values
                for t, values in sweep.columns.items()
                if t.key == "start_from" and t.sets(label, policy)
            }
            files += axes.get(label) or axes.get(None) or [policy.parameters.get("start_from")]
    return {sweep.starts.path_of(file) for file in files if file}


class Order:
    def __init__(self, sweeps: Sequence[Sweep], out: Path | None) -> None:
        writers = {Path(os.path.realpath(out), f"{sweep.name}.nc"): sweep for sweep in sweeps} if out else {}
        self.sources: dict[str, list[str]] = {}
        self.sweeps = []  # those that wait lack their tables, but can be checked in all else
        for sweep in sweeps:
            awaited = {file: writers[file] for file in sorted(_start_files(sweep)) if file in writers}
            for source in awaited.values():
                if LEARNT not in source.settings.record and source is not sweep:
                    raise InputError(
                        f'sweeps.{sweep.name}: it starts from {source.name}, which needs record = ["learnt"]'
                    )
            self.sources[sweep.name] = [source.name for source in awaited.values()]
            self.sweeps.append(replace(sweep, starts=Starts(sweep.starts.folder, awaited)) if awaited else sweep)
        try:
            TopologicalSorter(self.sources).prepare()
        except CycleError as error:
            raise InputError(
                f"start_from goes in a circle: {' starts from '.join(reversed(error.args[1]))}. Each run would give "
                "other numbers; to go on from a result, start from a copy of it"
            ) from None
        self._taken: set[str] = set()

    def waiting(self) -> list[Sweep]:
        """Those that start from another, and have not been taken."""
        return [sweep for sweep in self.sweeps if self.sources[sweep.name] and sweep.name not in self._taken]

    def take_ready(self, written: Mapping[str, xr.Dataset], reporter: Reporter) -> list[Sweep]:
        """Each sweep once, with its tables, when the results that it starts from are among these, and complete."""
        ready = []
        for sweep in self.sweeps:
            sources = self.sources[sweep.name]
            if sweep.name not in self._taken and all(
                name in written and _is_complete(written[name]) for name in sources
            ):
                self._taken.add(sweep.name)
                ready.append(_with_tables(sweep, reporter) if sources else sweep)
        return ready


def _is_complete(result: xr.Dataset) -> bool:
    from sweep.results.netcdf import is_complete  # slow to import

    return is_complete(result)


def _with_tables(waiting: Sweep, reporter: Reporter) -> Sweep:
    check_limits(sweep := replace(waiting, starts=Starts(waiting.starts.folder)))
    for text in warnings_for(sweep):
        if text not in warnings_for(waiting):
            reporter.warn(text)
    return sweep
