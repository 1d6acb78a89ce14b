"""The manual's code runs, and its tables name everything."""

import re
import shlex
import subprocess
import sys
import tomllib

import pytest

from sweep.cluster.site import SiteSettings, load_site
from sweep.commands.checks import check_limits
from sweep.measurements.catalog import VARIABLES
from sweep.model.scenario import Radio, Slice
from sweep.policies.catalog import NAMES, find_policy
from sweep.spec.definition import RunSettings
from sweep.spec.sweepfile import load_sweeps
from tests.support import ROOT, cli


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, check=True, capture_output=True, text=True).stdout


def test_the_tutorial(tmp_path):
    policy, script = blocks("docs/tutorial.md", "python")
    (tmp_path / "urgent.py").write_text(policy)
    (tmp_path / "sweeps.toml").write_text(blocks("docs/tutorial.md", "toml")[0])
    lines = "".join(blocks("docs/tutorial.md", "sh")).splitlines()
    outputs = [cli(*shlex.split(line)[1:], folder=tmp_path) for line in lines]
    assert re.search(r"6 +urgent +[-+]\d.* (higher|lower|not significant)", outputs[2])
    assert re.search(r"urgent +\d+ ", outputs[-1])
    assert r"& urgent &" in (tmp_path / "table.tex").read_text()
    assert (tmp_path / "drops.pdf").exists()
    assert "significant" in python(script, tmp_path)


def test_the_readme(tmp_path):
    (tmp_path / "sweeps.toml").write_text(blocks("README.md", "toml")[0])
    cli("run", "--set", "warmup=100", "--set", "slots=100", "--no-figures", folder=tmp_path)
    assert "proportional-fair" in python(blocks("README.md", "python")[0], tmp_path)


def test_the_reference_sweep_file_is_valid():
    (loaded,) = load_sweeps(tomllib.loads(blocks("docs/sweep-file.md", "toml")[0]))
    check_limits(loaded)
    assert loaded.shape == (2, 11, 2, 3)


def test_the_site_file_is_valid_with_every_example_switched_on():
    text = re.sub(r"(?m)^# (\w+ = )", r"\1", (ROOT / "slurm" / "site.toml").read_text())
    assert load_site(tomllib.loads(text)).model_fields_set == set(SiteSettings.model_fields)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("model", [*Radio.model_fields, *Slice.model_fields]),
        ("sweep-file", list(RunSettings.model_fields)),
        ("results", list(VARIABLES)),
        ("policies", [*NAMES, *(key for name in NAMES for key in find_policy(name, ROOT).parameters)]),
    ],
)
def test_every_name_is_documented(page, names):
    text = (ROOT / "docs" / f"{page}.md").read_text()
    assert [name for name in names if f"`{name}`" not in text] == []
