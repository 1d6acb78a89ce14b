"""The whole command: its start, its overhead, its workers and its memory."""

from typing import Any

from benchmarks.kernel_speed import IN_C, LARGE_CELL
from benchmarks.measure import HERE, SCRATCH, YARDSTICK, c_slot_seconds, command, report, run, with_policies
from sweep.support.files import read_toml

_BARE = ("--no-figures", "--set", "bound=false")


def _sweep(policies: list[str], **keys: Any) -> dict[str, Any]:
    return {"sweeps": {"bench": {"policies": policies, **keys}}}


def through_run() -> None:
    """Slots a second through `sweep run`, 1 worker and 16 replications, as a multiple of the C yardstick's."""
    options, slots = ("--workers", 1, "--set", "replications=16"), 16 * 2_000_000
    start = (*options, "--set", "warmup=0", "--set", "slots=1")
    for policies in (*([policy] for policy in IN_C), list(IN_C[:3])):
        document, whole, net = with_policies(YARDSTICK, policies), [], []
        run(document, *start)
        for _ in range(3):
            in_c = slots * sum(c_slot_seconds(policy, 2_000_000) for policy in policies)
            seconds = run(document, *options).seconds
            whole.append(in_c / seconds)
            # The start overlaps the work, so the cost of more slots is the one clean figure.
            net.append(in_c / (run(document, *options, "--set", "slots=3000000").seconds - seconds))
        target = f"at least {1 if policies == ['auction'] else 2}, goal 4"
        report(f"{', '.join(policies)}: whole command", whole, target)
        report(f"{', '.join(policies)}: each further slot", net, target)


def start() -> None:
    """Waiting for the first result."""
    tiny = _sweep(["random", "qsi", "q-factor"], replications=2, warmup=100, slots=100)
    report("sweep --help", [command("--help").seconds for _ in range(5)], "under 0.5", "s")
    run(tiny)
    report("a tiny sweep, with its figure", [run(tiny).seconds for _ in range(5)], "under 4", "s")
    paper = read_toml(HERE.parent / "sweeps.toml")
    for name, document in (("a tiny sweep", tiny), ("every kernel of sweeps.toml", paper)):
        short = ("--set", "warmup=0", "--set", "slots=1", "--no-figures")
        cache = {"SLICESWEEP_CACHE": str(SCRATCH / name)}
        cold, warm = (run(document, *short, environment=cache).seconds for _ in range(2))
        report(f"compiling {name}", [cold - warm], "under 30", "s")


def workers() -> None:
    """A sweep of about a minute on one worker."""
    document = _sweep(["q-factor", "auction"], warmup=0, slots=120_000)
    document["sweeps"]["bench"]["axes"] = {"arrival_rate": {"start": 2, "stop": 4.95, "step": 0.05}}
    run(document, *_BARE, "--set", "slots=1")
    speed_ups, overheads, times = [], [], SCRATCH / "times"
    stopwatch = {"STOPWATCH_FILE": str(times), "PYTHONPATH": str(HERE.parent)}
    for _ in range(3):
        one, two = (run(document, *_BARE, "--workers", count).seconds for count in (1, 2))
        speed_ups.append(one / two)
        timed = run(document, *_BARE, "--workers", 1, program="benchmarks.stopwatch", environment=stopwatch)
        overheads.append(100 * (timed.seconds / sum(map(float, times.read_text().split())) - 1))
        times.unlink()
    report(f"2 workers against 1, which took {one:.0f} s", speed_ups, "at least 1.8")
    report("the whole command, over its time in the slot loop", overheads, "under 5", "%")


def many() -> None:
    """Many short runs."""

    def grid(points: int, replications: int) -> dict[str, Any]:
        axes = {"arrival_rate": {"start": 1, "stop": 5, "count": points}}
        return _sweep(["random", "q-factor"], replications=replications, warmup=0, slots=100, axes=axes)

    for points, replications in ((50, 100), (5000, 1)):
        run(grid(2, replications), *_BARE)
        small = run(grid(points, replications), *_BARE)
        again = [run(grid(points, replications), *_BARE, fresh=False).seconds for _ in range(3)]
        large = run(grid(10 * points, replications), *_BARE, watch_memory=True)
        shape = f"{replications} a case"
        report(f"100,000 runs, {shape}", [large.seconds], unit="s")
        report("  their memory, workers included", [large.peak_bytes / 1e9], "under 1", "GB")
        report("  their time, against 10,000", [large.seconds / small.seconds], "at most 10")
        report("  10,000 finished runs, again", again, "under 5", "s")


def memory() -> None:
    """Peak memory of the command and its worker."""
    peaks = [
        run(_sweep(["q-factor"], warmup=0, slots=slots), *_BARE, "--workers", 1, watch_memory=True).peak_bytes
        for slots in (1, 400_000, 4_000_000)
    ]
    report("ten times the slots", [peaks[2] / peaks[1]], "about 1")
    short = ("--set", "replications=1", "--set", "warmup=0", "--set", "slots=500", "--workers", 1)
    peak = [run(read_toml(LARGE_CELL), *short, watch_memory=True).peak_bytes for _ in range(2)][-1]
    report("the large cell, all its policies and the bound", [peak / 1e9], "under 1", "GB")


def paper() -> None:
    """`make run` with a warm cache, on all cores."""
    document = read_toml(HERE.parent / "sweeps.toml")
    run(document, "--set", "warmup=0", "--set", "slots=1", "--no-figures")
    report("sweeps.toml", [run(document).seconds for _ in range(2)], "under 120", "s")
