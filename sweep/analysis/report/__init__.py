"""One page of HTML with all that a co-author needs of some results. It loads nothing from elsewhere."""

import os
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from sweep.analysis.estimates import Result
from sweep.analysis.report.chapter import Chapter, chapter_of
from sweep.results.netcdf import open_result
from sweep.results.provenance import result_for_others
from sweep.support.errors import InputError, fold
from sweep.support.files import writable_folder, write_bytes

Results = Result | list[Result] | dict[str, Any]
_MOST_RESULTS = 200


def _files_in(folder: Path) -> list[Path]:
    files = [*sorted(folder.glob("*.nc")), *sorted(folder.glob("size/*.nc"))]
    if len(files) > _MOST_RESULTS:
        raise InputError(f"{folder}: it has {len(files):,} results, past the {_MOST_RESULTS} of one report")
    return files


def _chapter(result: Result) -> Chapter:
    dataset = result_for_others(open_result(result, or_sizes=True))
    return chapter_of(dataset, Path(result).stem if isinstance(result, str | os.PathLike) else dataset.attrs["title"])


def _chapters(result: Result, left_out: list[str]) -> Iterator[Chapter]:
    """A folder may hold NetCDF files of other programs, so one that cannot be read does not stop the rest."""
    if not (isinstance(result, str | os.PathLike) and Path(result).is_dir()):
        yield _chapter(result)
        return
    for file in _files_in(Path(result)):
        try:
            yield _chapter(file)
        except InputError as error:
            left_out.append(str(error).replace(str(file), file.name))


def report(results: Results = "results", to: str | os.PathLike[str] | None = None) -> str:
    """Return one self-contained page of HTML on these results, and save it if `to` names a file.

    `results` is a folder of results, a result as a path or a dataset, a list of those, or the dict that `run` gives.
    The page has the verdicts, and then each result's figures, tables, scenario, warnings, method and sweep file.

    >>> import sweep
    >>> page = sweep.report("results/load.nc", to="load.html")
    >>> page.splitlines()[0]
    '<!DOCTYPE html>'
    """
    if to is not None and (fold(Path(to).suffix) not in (".html", ".htm") or Path(to).is_dir()):
        raise InputError(f"{to}: should name a file that ends in .html")
    listed = results.values() if isinstance(results, dict) else results if isinstance(results, list) else [results]
    left_out: list[str] = []
    chapters = [chapter for each in listed for chapter in _chapters(each, left_out)]
    if not chapters:
        raise InputError(left_out[0] if left_out else f"{results}: there is no result; sweep run writes them")
    templates = Environment(
        loader=PackageLoader(__name__, "."), autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    page = templates.get_template("page.html").render(
        chapters=chapters, left_out=left_out, version=version("slicesweep")
    )
    if to is not None:
        writable_folder(Path(to).parent)
        write_bytes(Path(to), page.encode())
    return page
