"""A result's file: written whole or not at all, and never with gaps over one that has none."""

import os
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

import xarray as xr

from sweep.errors import InputError, located
from sweep.files import replacing
from sweep.results.locking import lock_trouble
from sweep.results.variables import Status

FORMAT_VERSION = 1
_LEAST_COMPRESSED_BYTES = 100_000
_FIGURE_ENDINGS = [f"{view}.{kind}" for view in ("", ".curves", ".trace") for kind in ("png", "pdf")]


def count_status(dataset: xr.Dataset, status: Status) -> int:
    """Of runs and of bounds."""
    return sum(int((dataset[name].values == status).sum()) for name in ("status", "bound_status") if name in dataset)


def is_complete(dataset: xr.Dataset) -> bool:
    return not count_status(dataset, Status.PENDING) and not count_status(dataset, Status.FAILED)


def sweep_table(dataset: xr.Dataset) -> dict[str, Any]:
    """The sweep's own `[sweeps.NAME]`, with every default written out."""
    (table,) = tomllib.loads(dataset.attrs["sweep"])["sweeps"].values()
    return table


def _checked(dataset: xr.Dataset) -> xr.Dataset:
    if not {"format_version", "sweep", "title"} <= set(dataset.attrs) or "status" not in dataset:
        raise InputError("this is no result of slicesweep, or it has lost its attributes or its status")
    if (found := int(dataset.attrs["format_version"])) > FORMAT_VERSION:
        raise InputError(f"it has format {found}, from a newer release; upgrade slicesweep")
    return dataset


def open_result(result: str | os.PathLike[str] | xr.Dataset) -> xr.Dataset:
    if isinstance(result, xr.Dataset):
        return _checked(result)
    if not isinstance(result, str | os.PathLike):
        raise InputError(f"a result is one dataset or its file, not a {type(result).__name__}")
    with located(result):
        if not Path(result).is_file():
            raise InputError("it is a folder; name a .nc file in it" if Path(result).is_dir() else "no such file")
        try:
            dataset = xr.load_dataset(Path(result).absolute(), engine="netcdf4", decode_timedelta=False)
        except (OSError, RuntimeError, ValueError) as error:
            cause = lock_trouble(Path(result)) or getattr(error, "strerror", None) or error
            raise InputError(f"cannot be read as NetCDF: {cause}") from None
        # Its encoding would cut longer names short, if the dataset were extended and saved.
        return _checked(dataset.drop_encoding())


def _holds_complete_result(path: Path) -> bool:
    try:
        with xr.open_dataset(path, engine="netcdf4", decode_timedelta=False) as dataset:
            return is_complete(dataset)
    except (OSError, RuntimeError, ValueError):
        return False


def _write(dataset: xr.Dataset, path: Path) -> None:
    large = [name for name, each in dataset.items() if each.dtype != object and each.nbytes > _LEAST_COMPRESSED_BYTES]
    with replacing(path) as temporary:
        try:
            encoding = {name: {"zlib": True, "complevel": 1} for name in large}
            dataset.to_netcdf(temporary, engine="netcdf4", encoding=encoding)
        except (OSError, RuntimeError) as error:
            # HDF5 hides the cause. A plain write meets a full disk again, and names it.
            with temporary.open("ab") as file:
                file.write(bytes(2**22))
            raise OSError(lock_trouble(temporary) or str(error)) from None


def write_result(dataset: xr.Dataset, out: Path) -> Path:
    """Gives the file that it went to."""
    name = dataset.attrs["title"]
    path, beside = out / f"{name}.nc", out / f"{name}.partial.nc"
    if not is_complete(dataset) and _holds_complete_result(path):
        _write(dataset, beside)
        return beside
    _write(dataset, path)
    for ending in (".nc", *_FIGURE_ENDINGS):
        with suppress(OSError):
            (out / f"{name}.partial{ending}").unlink()
    return path
