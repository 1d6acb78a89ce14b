"""The compile cache may be damaged, full or without locks, and still gives the right code."""

import errno
import fcntl
import os
import pickle
import runpy
import tempfile

import pytest
from numba.core.caching import IndexDataCacheFile

from kernels.compiler import cache, jit

SOURCE = """
import numba

def double(x):
    return 2 * x

@numba.njit(cache=True)
def helper(x):
    return 2 * x
"""
DAMAGES = {
    "empty": lambda data: b"",
    "cut": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: data[: len(data) // 2] + bytes(16) + data[len(data) // 2 + 16 :],
}


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives a function as a new process would find it, in a user's policy's folder."""
    monkeypatch.setenv("SLICESWEEP_CACHE", str(tmp_path))
    monkeypatch.setattr(cache, "folder", lambda: tmp_path)
    (tmp_path / "own.py").write_text(SOURCE)

    def load(name="double"):
        function = runpy.run_path(tmp_path / "own.py", run_name="<dynamic>")[name]
        return function if name == "helper" else jit.checked(function, tmp_path)

    return load


def failing(number):
    def fail(*_, **__):
        raise OSError(number, os.strerror(number))

    return fail


def is_cached(function):
    assert function(21) == 42
    return bool(function.stats.cache_hits)


@pytest.mark.parametrize("name", ["double", "helper"])
@pytest.mark.parametrize("damage", DAMAGES)
@pytest.mark.parametrize("ending", ["nbi", "nbc"])
def test_a_damaged_file_is_rebuilt(load, tmp_path, ending, damage, name):
    assert not is_cached(load(name))
    (file,) = tmp_path.rglob(f"*.{ending}")
    file.write_bytes(DAMAGES[damage](file.read_bytes()))
    assert [is_cached(load(name)), is_cached(load(name))] == [False, True]


def test_code_that_another_writer_put_under_the_same_name_is_not_run(load, tmp_path):
    function = load()
    assert (function(1), function(0.25)) == (2, 0.5)
    for_integers, for_floats = sorted(tmp_path.rglob("*.nbc"))
    for_floats.write_bytes(for_integers.read_bytes())
    assert load()(0.25) == 0.5


def test_a_users_own_cache_elsewhere_stays_numbas(load, tmp_path, monkeypatch):
    monkeypatch.setattr(cache, "folder", lambda: tmp_path / "elsewhere")
    assert not is_cached(load("helper"))
    (file,) = tmp_path.rglob("*.nbc")
    assert len(pickle.loads(file.read_bytes())) > 2  # the parts of a compiled function, not a digest and its content


@pytest.mark.parametrize("number", [524, errno.ENOLCK, errno.ENOSYS])
def test_it_works_without_locks(load, monkeypatch, recwarn, number):
    monkeypatch.setattr(fcntl, "flock", failing(number))
    assert [is_cached(load()), is_cached(load())] == [False, True]
    assert not recwarn


@pytest.mark.parametrize("call", [(IndexDataCacheFile, "_open_for_write"), (os, "makedirs")], ids=["file", "folder"])
def test_a_full_disk_is_named_once_and_the_code_still_runs(load, tmp_path, monkeypatch, capsys, call):
    function = runpy.run_path(tmp_path / "own.py")["double"]
    monkeypatch.setattr(*call, failing(errno.ENOSPC))
    assert [is_cached(jit.checked(function, tmp_path)) for _ in range(2)] == [False, False]
    message = f"compile cache {tmp_path} (No space left on device); set SLICESWEEP_CACHE"
    assert capsys.readouterr().err.count(message) == 1


@pytest.mark.parametrize("has_temporary_folder", [True, False])
def test_a_folder_that_cannot_be_made_is_named(tmp_path, monkeypatch, capsys, has_temporary_folder):
    (tmp_path / "file").touch()
    monkeypatch.setenv("SLICESWEEP_CACHE", str(tmp_path / "file"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path if has_temporary_folder else tmp_path / "file"))
    assert cache.folder.__wrapped__().is_dir() == has_temporary_folder
    assert f"compile cache {tmp_path / 'file'} (Not a directory)" in capsys.readouterr().err
