"""How output/ and interface.json were made: by slicesweep 0.2.0 (0ecb3c6), beside a real SLURM. Never make them anew.

The scripts, logs and cache of the job were left out, and so were all figures but those of `test`.
"""

import inspect
import json
import subprocess
import time
import tomllib
from pathlib import Path

import typer

import sweep
import sweep.gym
from sweep.cli import app
from sweep.cluster.site import SiteSettings
from sweep.model.exclusions import TABLE_KEYS
from sweep.model.scenario import Radio, Slice
from sweep.policies.catalog import NAMES, find_policy
from sweep.spec.definition import RunSettings


@sweep.policy(start=lambda slot, period=2: {"period": period})
def turns(slot, state):
    slot.owner[:] = slot.time // state.period % slot.ues
    slot.power[:] = 0


options = {"out": "output", "workers": 0}
sweep.run(only=["radio", "extras", "train"], figures=False, **options)
sweep.run(only="test", figures=False, **options)
sweep.run(only="defaults", **options)
sweep.size(only="train", find="subchannels", drop=0.6, high=4, policies=["q-factor"], figures=False, **options)

job = {"policies": ["eldest.py:eldest", turns, "random"], "axes": {"period": [1, 3]}, "replications": 2}
document = tomllib.loads(Path("sweeps.toml").read_text())
document = {"scenario": document["scenario"], "sweeps": {"job": job | {"warmup": 10, "slots": 100}}}
site = {"python": "python", "memory": "1G", "shard_minutes": 1e-4, "max_shards": 2}
ids = sweep.submit(document, out="output", site=site)
while subprocess.check_output(["squeue", "--noheader", "--jobs", ",".join(ids)]):
    time.sleep(1)
for result in Path("output").glob("*.nc"):
    result.with_suffix(".csv").write_text(sweep.export(result))

functions = {name: getattr(sweep, name) for name in sweep.__all__ if inspect.isfunction(getattr(sweep, name))}
functions |= {f"gym.{name}": getattr(sweep.gym, name) for name in sweep.gym.__all__}
functions |= {f"Slot.{n}": each for n, each in vars(sweep.Slot).items() if n[0] != "_" and inspect.isfunction(each)}
interface = {
    "arguments": {
        name: [[each.name, each.kind.name] for each in inspect.signature(function).parameters.values()]
        for name, function in functions.items()
    },
    "slot": ["time", *(name for name in sweep.Slot.__dataclass_fields__ if name[0] != "_")],
    "flags": {
        name: [flag for each in command.params for flag in (*each.opts, *each.secondary_opts) if flag[0] == "-"]
        for name, command in typer.main.get_command(app).commands.items()
    },
    "keys": {kind.__name__: list(kind.model_fields) for kind in (Radio, Slice, RunSettings, SiteSettings)} | TABLE_KEYS,
    "parameters": {name: list(find_policy(name, Path()).parameters) for name in NAMES},
}
Path("interface.json").write_text(json.dumps(interface) + "\n")
