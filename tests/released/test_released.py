"""The two promises: what users stored with a release opens whole, and what they wrote against it still runs."""

import inspect
import io
import json
import os
import re
import shutil
import subprocess
import sys
from functools import reduce

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import sweep
import sweep.gym
from tests.support import ROOT, cli

RELEASE = ROOT / "tests" / "released" / "0.1.0"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
NAMES = ["catalog", "extras", "job", "precise"]


@pytest.fixture
def study(tmp_path):
    return shutil.copytree(RELEASE, tmp_path / "study")


def stored(name):
    return xr.load_dataset(RELEASE / "output" / f"{name}.nc")


def assert_holds_all_of(now, before):
    for name, variable in before.variables.items():
        xr.testing.assert_equal(now.variables[name], variable)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.quick
def test_a_result_exports_its_stored_means(name):
    before = pd.read_csv(RELEASE / "output" / f"{name}.csv").drop(columns=["low", "high"])
    now = pd.read_csv(io.StringIO(sweep.export(RELEASE / "output" / f"{name}.nc")))
    pd.testing.assert_frame_equal(now[before.columns], before, rtol=1e-12)
    runs = pd.read_csv(io.StringIO(sweep.export(RELEASE / "output" / f"{name}.nc", y="packets_sent", runs=True)))
    np.testing.assert_equal(runs["value"].values, stored(name).packets_sent.values.ravel())


@pytest.mark.parametrize("name", NAMES)
def test_a_result_is_shown_and_drawn(name):
    path, result = RELEASE / "output" / f"{name}.nc", stored(name)
    shown = cli("show", path)
    assert all(re.search(rf" {policy} +[\d–]", shown) for policy in result.policy.values)
    assert all(axes.has_data() for axes in sweep.plot(path).axes)
    assert r"\bottomrule" in sweep.export(path, "latex")


def test_every_measure_and_extra_of_a_result_can_be_read():
    path, rates = RELEASE / "output" / "extras.nc", stored("extras").weighted_rate
    for y in INTERFACE["y"]:
        assert sweep.summarize(path, y)["mean"].notnull().any(), y
    for y in ("curves", "trace", "delay_percentile"):
        assert any(axes.has_data() for axes in sweep.plot(path, y).axes), y
    expected = (rates.drop_sel(policy="random") - rates.sel(policy="random")).mean("replication")
    np.testing.assert_allclose(sweep.compare(path, "random")["mean"], expected)


def test_the_store_is_counted_and_collected_whole(study):
    for source in (*study.glob("*.py"), *study.glob("output/*.nc")):
        source.unlink()
    status = cli("status", "output", folder=study)
    for name, runs in zip(NAMES, (64, 16, 8, 24), strict=True):
        assert re.search(rf"{name} +runs +{runs} +0 +0 +0\n", status), status
    cli("collect", "output", "--no-figures", folder=study)
    for name in NAMES:
        assert_holds_all_of(xr.load_dataset(study / "output" / f"{name}.nc"), stored(name))


def test_a_frozen_job_finds_its_runs(study):
    (plan,) = study.glob("output/jobs/*/plan.json")
    assert "computed 0 runs; 0 failed" in cli("shard", plan, 0, 0)


@pytest.mark.parametrize("name", ["catalog", "extras"])
def test_a_published_seed_keeps_its_draws_and_its_uncorrected_numbers(name):
    before = stored(name)
    now = sweep.run(RELEASE / "sweeps.toml", only=name, out=None, workers=0, quiet=True)[name]
    simulated = before.policy[before.policy_is_exact == 0]
    draws = ["distance", "packets_arrived", "energy_harvested"]
    assert_holds_all_of(now.sel(policy=simulated), before[draws].sel(policy=simulated))
    kept = [policy for policy in ("random", "dealer") if policy in before.policy]
    assert_holds_all_of(now.sel(policy=kept), before.drop_vars("upper_bound").sel(policy=kept))
    # Another version of the linear solver may stop at other, equally good prices.
    xr.testing.assert_allclose(now.upper_bound, before.upper_bound, rtol=2e-4)
    exact = {"policy": "value-iteration"}
    xr.testing.assert_allclose(now.weighted_rate.sel(exact), before.weighted_rate.sel(exact), rtol=2e-6)


@pytest.mark.parametrize("name", INTERFACE["arguments"])
@pytest.mark.quick
def test_every_argument_keeps_its_name_and_its_place(name):
    now = inspect.signature(reduce(getattr, name.split("."), sweep)).parameters
    for place, (argument, kind) in enumerate(INTERFACE["arguments"][name]):
        assert argument in now if kind == "KEYWORD_ONLY" else list(now)[place] == argument


def test_the_program_leaves_nothing_out():
    program = (RELEASE / "program.py").read_text()
    arguments = {argument for each in INTERFACE["arguments"].values() for argument, _ in each} - {"self"}
    keys = {key for kind in ("keys", "parameters") for each in INTERFACE[kind].values() for key in each}
    assert [name for name in arguments | keys if not re.search(rf'"{name}":|\b{name}=', program)] == []
    for command, flags in INTERFACE["flags"].items():
        lines = " ".join(re.findall(rf'command\(f?"{command} (.*)', program)).replace("{chosen}", "--only --set")
        assert [flag for flag in flags if flag not in lines] == [], command


def test_a_program_written_against_the_release_runs(study):
    from kernels.compiler import cache

    line = [sys.executable, "program.py", *(["slurm"] if os.environ.get("SLICESWEEP_TEST_SLURM") else [])]
    environment = os.environ | {"SLICESWEEP_CACHE": str(cache.folder().parent)}
    done = subprocess.run(line, cwd=study, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
