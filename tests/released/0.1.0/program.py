"""Uses every public name, argument, flag and key of slicesweep 0.1.0. Run it in a copy of this folder; never edit it.

With the argument `slurm`, it also uses what needs a real SLURM.
"""

import copy
import json
import os
import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium
import numpy as np
from distributed import Client, LocalCluster

import sweep
from sweep import InputError, Slot, StorageError
from sweep.gym import SlicingEnv, act, observe

RADIO = {"subchannels": 2, "subchannel_bandwidth_mhz": 8, "noise_dbm": -104, "radius_m": 80, "fading_mean_db": -10}
RADIO |= {"fpc": [0.8, 1], "slot_ms": 5, "reference_gain_db": -38, "path_loss_exponent": 2, "fading_levels": 2}
RADIO |= {"energy_unit_uj": 1.5, "delay_rule": "ue", "dynamics": "causal"}
ROBOTS = {"ues": 1, "baseline_power_dbm": -73, "buffer": 2, "battery": 2, "packet_kbit": 8, "max_delay_ms": 50}
ROBOTS |= {"arrival_rate": 1, "energy_rate": 2, "arrival_probability": 0.9, "weight": 2}
EMBB = {"distances_m": [40], "buffer": 2, "battery": 2, "arrival_pmf": [0.5, 0.5], "energy_pmf": [0, 0.5, 0.5]}
SCENARIO = RADIO | {"slices": {"robots": ROBOTS, "embb": EMBB}}
LIMITS = {"multiplier_step": 1e-3, "multiplier_max": 5}
LEARNING = LIMITS | {"step_decay": 0.7, "exploration": 5, "exploration_decay": 0.5}
LEARNING |= {"stop_window": 10, "stop_factor_change": 0.1, "stop_multiplier_change": 0.1}
PARAMETERS = {
    **{name: {} for name in ("random", "round-robin", "max-rate", "max-weight")},
    **{name: LEARNING | {"max_held": 2} for name in ("qsi", "q-factor")},
    **{name: LEARNING for name in ("q-factor-subchannel", "auction")},
    **{name: {"window": 50} for name in ("proportional-fair", "m-lwdf")},
    "q-factor-slice": LEARNING | {"max_entries": 1e6},
    "value-iteration": {"tolerance": 1e-4, "rounds": 50, "max_size": 1e8},
    "index": LIMITS | {"nodes": 20, "discount": 0.95},
    "drift-plus-penalty": {"v": 30, "energy_weight": 2},
    "static": {"shares": {"robots": 1, "embb": 3}},
}
SITE = {"partition": "ci", "account": "study", "time": "10", "memory": "1G", "cpus": 1, "setup": ["true"]}
SITE |= {"python": sys.executable, "shard_minutes": 1, "max_shards": 2, "max_running": 1, "interface": "lo"}
SITE |= {"options": {"comment": "mine"}}
SHORT = {"replications": 2, "warmup": 10, "slots": 60, "seed": 1}
INTERFACE = json.loads(Path("interface.json").read_text())


def start(slot: Slot, files, thrift=0.01):
    assert all(hasattr(slot, name) for name in INTERFACE["slot"])
    return {"served": np.loadtxt(files["served.txt"]), "thrift": np.full(slot.ues, thrift)}


def learn(slot, state):
    outcome = slot.queued + slot.sent + slot.spent + slot.arrived + slot.dropped + slot.harvested
    state.served[:] += outcome * slot.random() / (1 + slot.time + slot.slices + slot.groups)


def decide(slot, state):
    sizes = slot.buffer + slot.battery + slot.slice_of + slot.group_of + slot.queue + slot.energy + slot.level[:, 0]
    means = slot.delay_budget + slot.mean_arrivals + slot.mean_harvest + slot.packets[:, 0, 0] + slot.slot_energy[:, 0]
    worth = slot.packet_value + sizes / means / (1 + state.served)
    slot.auction(worth, state.thrift)
    if slot.transmission(0, slot.capacity(0, slot.subchannels - 1, 0), slot.powers - 1)[0]:
        slot.owner[0], slot.power[0] = 0, 0
    slot.choose_powers(worth, state.thrift)


def by_keyword(slot):
    worth = np.ones(slot.ues)
    slot.transmission(ue=0, capacity=slot.capacity(ue=0, subchannel=0, power=0), power=0)
    slot.auction(packet_worth=worth, unit_worth=worth / 100)
    slot.choose_powers(packet_worth=worth, unit_worth=worth / 100)
    assert observe(slot=slot).size and slot.slice_names == ("embb", "robots")
    act(slot=slot, action=np.concatenate([slot.owner, slot.power]) + 1)


def use_the_library(client):
    own = {"compiled": {"use": sweep.policy(start=start, learn=learn, data=["served.txt"], compile=True)(decide)}}
    own["plain"] = {"use": sweep.policy(compile=False)(by_keyword)}
    every = SHORT | {"policies": [*PARAMETERS, *own], "bound": True, "record": ["curves", "tail", "trace"]}
    every |= {"axes": {"noise_dbm": [-104, -103], "robots.weight": {"start": 1, "stop": 2, "step": 1}}}
    every |= {"together": ["noise_dbm", "robots.weight"], "plot": {"y": "rate", "x": "noise_dbm"}}
    few = SHORT | {"policies": ["random"], "precision": 0.5, "max_replications": 4, "scenario": {"radius_m": 50}}
    few["axes"] = {"radius_m": {"start": 10, "stop": 90, "count": 2, "log": True}}
    document = {"scenario": SCENARIO, "policies": PARAMETERS | own, "sweeps": {"every": every, "few": few}}

    options = {"out": "mine", "overrides": {"slots": 50}, "quiet": True}
    result = sweep.run(source=document, only="every", workers=0, fresh=True, figures=False, **options)["every"]
    assert (result.status == 0).all(), result.get("cause")
    assert (result.weighted_rate > 0).all()
    assert (sweep.run(document, only=["few"], client=client, **options)["few"].status != 2).all()
    for y in INTERFACE["y"]:
        assert {"mean", "low", "high", "count"} <= set(sweep.summarize(result=result, y=y, sel={"noise_dbm": -104}))
    differences = sweep.compare(result="mine/every.nc", baseline="random", y="rate", sel={"slice": "embb"})
    assert {"mean", "low", "high", "count", "significant", "met", "baseline_met"} <= set(differences)
    assert sweep.plot(result=result, y="delay", x="noise_dbm", sel={"policy": ["qsi"]}, to="delay.svg").axes
    assert "qsi" in sweep.export(result=result, format="latex", y="rate", sel=None, baseline="random", runs=False)
    search = {"find": "subchannels", "drop": 0.9, "low": 1, "high": 3, "step": 1, "policies": ["random"]}
    sizes = sweep.size(source=document, only="few", workers=0, client=None, **search, **options)
    assert {"value", "optimistic", "safe"} <= set(sizes)
    assert sweep.submit(source=document, only="few", site=SITE, dry_run=True, **options | {"out": "unused"}) == []
    try:
        sweep.run({"sweeps": {}})
    except (InputError, StorageError) as error:
        assert isinstance(error, ValueError)


def use_gymnasium():
    assert gymnasium.make("slicesweep/Slicing-v0", scenario="sweeps.toml").reset(seed=1)[0].size
    environment = SlicingEnv(scenario=SCENARIO, slots=5)
    environment.reset(options={"replication": 1, "sweep_seed": 2})
    info = copy.deepcopy(environment).step(environment.action_space.sample())[-1]
    assert {"delay_cost", "sent", "spent", "dropped"} <= set(info) and environment.slot.ues == 2


def command(line, folder="."):
    subprocess.run([sys.executable, "-m", "sweep", *line.split()], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def use_the_commands(address):
    os.mkdir("new")
    command("init --policy --slurm", "new")
    assert set(tomllib.loads(Path("new/slurm.toml").read_text())) <= set(SITE)
    chosen = "sweeps.toml --only precise --set slots=50"
    command(f"check {chosen}")
    command(f"run {chosen} --out cli --workers 1 --fresh --figures")
    command(f"run {chosen} --set seed=1 --out cli --no-figures --scheduler {address}")
    command(f"size {chosen} --find battery --drop 0.9 --policy random --low 1 --high 2 --step 1 --out cli --workers 0")
    command("show output/extras.nc --y delay --x subchannels --sel policy=random,slow")
    command("plot output/extras.nc --y delay --x subchannels --sel policy=random --out delay.pdf")
    command("compare output/extras.nc --baseline random --y rate --sel subchannels=2")
    command("export output/extras.nc --format markdown --y rate --sel slice=embb --baseline random --out table.md")
    command("export output/extras.nc --runs")
    command(f"submit {chosen} --out unused --site new/slurm.toml --dry-run")
    command("status cli")
    command("collect cli --figures --no-figures")
    command("cancel cli")
    if sys.argv[1:] == ["slurm"]:
        Path("site.toml").write_text('memory = "1G"\ninterface = "lo"\n')
        command(f"run {chosen} --out cli --no-figures --slurm --site site.toml --workers 1")


if __name__ == "__main__":
    addresses = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, **addresses) as cluster, Client(cluster) as client:
        use_the_library(client)
        use_gymnasium()
        use_the_commands(cluster.scheduler_address)
