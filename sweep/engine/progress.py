"""Messages and progress, on standard error: a bar on a terminal, plain lines anywhere else."""

import time
from collections.abc import Sequence
from typing import Any

from rich.console import Console

from sweep.engine.jobs import Job

_SECONDS_BETWEEN_LINES = 5.0


def duration(seconds: float) -> str:
    for limit, size, unit in ((99.5, 1, "s"), (5970, 60, "min"), (172_800, 3600, "h")):
        if seconds < limit:
            return f"{seconds / size:.0f} {unit}" if seconds >= 1 else "under 1 s"
    return f"{seconds / 86_400:,.0f} days"


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


class Reporter:
    def __init__(self, quiet: bool = False, terse: bool = False) -> None:
        """Warnings are shown even when it is quiet. A terse one shows messages, but no progress."""
        self._quiet, self._hides_progress = quiet, quiet or terse
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)
        self._bar: Any = None
        self._runs, self._seconds = [0, 0], [0.0, 0.0]  # done, and expected
        self._began = self._last_line = 0.0

    def say(self, text: str) -> None:
        if not self._quiet:
            self._console.print(text)

    def warn(self, text: str) -> None:
        self._console.print(f"warning: {text}", style="yellow")

    def expect(self, jobs: Sequence[Job]) -> None:
        self._count(jobs, 1)
        self._began = self._last_line = self._began or time.monotonic()
        if self._console.is_terminal and not self._hides_progress and not self._bar:
            from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn

            columns = BarColumn(), TaskProgressColumn(), TextColumn("{task.description}")
            self._bar = Progress(*columns, console=self._console, transient=True)
            self._bar.add_task("starting")
            self._bar.start()
        elif not self._bar and not self._hides_progress:
            self.say(f"Computing {counted(self._runs[1] - self._runs[0], 'run')}.")

    def _count(self, jobs: Sequence[Job], which: int) -> None:
        self._runs[which] += sum(job.runs for job in jobs)
        self._seconds[which] += sum(job.seconds for job in jobs)

    def advance(self, jobs: Sequence[Job]) -> None:
        self._count(jobs, 0)
        now, share = time.monotonic(), min(self._seconds[0] / self._seconds[1], 1.0)
        text = f"{self._runs[0]:,} of {self._runs[1]:,} runs, {duration((now - self._began) * (1 / share - 1))} left"
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=100 * share, description=text)
        elif now - self._last_line >= _SECONDS_BETWEEN_LINES and not self._hides_progress:
            self._last_line = now
            self.say(f"{share:4.0%}  {text}")

    def close(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None
