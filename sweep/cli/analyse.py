"""Commands that start from a result."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from sweep.cli.options import Result, Sel, X, Y, print_table, selection
from sweep.support.errors import InputError, located


def _open(result: Path) -> Any:
    from sweep.policies.numerics import outdated_notice
    from sweep.results.netcdf import open_result
    from sweep.results.provenance import corrected_since

    dataset = open_result(result)
    if labels := corrected_since(dataset):
        print(f"warning: {outdated_notice(str(result), ', '.join(labels))}", file=sys.stderr)
    return dataset


def show(result: Result, y: Y = None, x: X = None, sel: Sel = None) -> None:
    """Print means with their 95% intervals."""
    from sweep.analysis.tables import summary_table

    dataset = _open(result)
    with located(result):
        print_table(summary_table(dataset, y or "weighted_rate", selection(dataset, sel), x))


def plot(
    result: Result,
    y: Y = None,
    x: X = None,
    sel: Sel = None,
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A .png, .pdf or .svg. Default: beside RESULT.")
    ] = None,
) -> None:
    """Draw means with their 95% intervals. With --y curves or --y trace, draw how runs go over time."""
    from sweep.analysis import figures
    from sweep.support.errors import fold

    dataset = _open(result)
    with located(result):
        figure = figures.plot(dataset, y, x, selection(dataset, sel))
    # Another view gets another name, so that it does not replace the sweep's own figure.
    view = f".{fold(y)}" if y else ".plot" if x or sel else ""
    figures.save(figure, out := out or result.with_name(f"{result.stem}{view}.png"))
    print(f"Wrote {out}.")


def compare(
    result: Result,
    baseline: Annotated[str, typer.Option(metavar="POLICY", help="The policy to subtract.")],
    y: Y = None,
    sel: Sel = None,
) -> None:
    """Print each policy's paired difference from a baseline, with its 95% interval."""
    from sweep.analysis.tables import comparison_table

    dataset = _open(result)
    with located(result):
        print_table(comparison_table(dataset, baseline, y or "weighted_rate", selection(dataset, sel)))


def export(
    result: Result,
    format: Annotated[str | None, typer.Option(help="csv, markdown or latex. Default: by --out, or csv.")] = None,
    y: Y = None,
    sel: Sel = None,
    baseline: Annotated[str | None, typer.Option(metavar="POLICY", help="Give paired differences from it.")] = None,
    runs: Annotated[bool, typer.Option("--runs", help="Write a CSV row for each run, not the means.")] = False,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Default: standard output.")] = None,
) -> None:
    """Write a result as tidy CSV, or as a Markdown or LaTeX table."""
    from sweep.analysis import formats
    from sweep.support.files import writable_folder, write_bytes

    dataset = _open(result)
    if out and (out.is_dir() or out.suffix.casefold() == ".nc"):
        raise InputError(f"--out {out}: should name a table's file, such as table.csv, .md or .tex")
    format = format or formats.FORMAT_BY_SUFFIX.get(out.suffix.casefold() if out and out.suffix else ".csv")
    if not format:
        raise InputError(f"--out {out}: should end in .csv, .md or .tex, unless --format names the format")
    with located(result):
        text = formats.export(dataset, format, y, selection(dataset, sel), baseline, runs)
    if out:
        writable_folder(out.parent)
        write_bytes(out, text.encode())
    print(f"Wrote {out}.\n" if out else text, end="")
