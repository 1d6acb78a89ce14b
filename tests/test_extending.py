"""The examples of docs/extending.md do what it says."""

import os
import re
import shutil
import subprocess

import numpy as np
import xarray as xr

from kernels.model.controller import Controller
from kernels.model.simulation import Simulation
from tests.support import COMMAND, ROOT, document, stepping, write


def example(section):
    text = (ROOT / "docs" / "extending.md").read_text().partition(f"# {section}\n")[2]
    return re.search(r"```python\n(.*?)```", text, re.DOTALL)[1]


def test_a_measurement_is_one_file_and_a_line(tmp_path):
    extras = shutil.copytree(ROOT / "sweep", tmp_path / "sweep") / "measurements" / "extras"
    (extras / "peaks.py").write_text(example("A measurement"))
    with (extras / "__init__.py").open("a") as registry:
        registry.write("from sweep.measurements.extras import peaks\nEXTRAS['peaks'] = peaks.EXTRA\n")
    write(tmp_path, document(record=["peaks", "trace"], axes={"embb.ues": [1, 2]}, slots=200, bound=False))
    line = [*COMMAND, "run", "--no-figures", "--workers", "0"]
    subprocess.run(line, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(ROOT)}, check=True)
    result = xr.load_dataset(tmp_path / "results" / "case.nc").isel(replication=0, drop=True)
    xr.testing.assert_equal(result.peak_queue, result.trace_queue.isel(slot=[0, 100]).max("slot"))
    assert result.peak_queue.max() > 0


def test_the_step_on_lanes_serves_each_lanes_longest_queue(tmp_path):
    (file := tmp_path / "longest.py").write_text(example("Writing on lanes"))
    exec(compile(file.read_text(), file, "exec"), module := {"__name__": __name__})
    for replications in ((0,), tuple(range(16))):
        with stepping("random", {}, replications) as usual:
            simulation = Simulation(usual.cell, Controller(usual.controller.state, module["allocate"]))
            for _ in range(20):
                simulation.advance(1)
                assert (np.asarray(usual.cell.owner) == np.asarray(usual.cell.seen_queue).argmax(axis=0)).all()
