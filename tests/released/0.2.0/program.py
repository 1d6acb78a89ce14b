"""Uses what the manual of slicesweep 0.2.0 shows beyond that of 0.1.0. Run it in a copy of this folder; never edit it."""

import json
import os
import pickle
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import xarray as xr

import sweep
from sweep.gym import SharesEnv, SlicingEnv, shares_policy

INTERFACE = json.loads(Path("interface.json").read_text())
RADIO = {"subchannels": 3, "subchannel_bandwidth_mhz": 0.36, "slot_ms": 1, "noise_dbm": -113, "fading_mean_db": 5}
RADIO |= {"fading_levels": 4, "power": "per-subchannel", "coherent_subchannels": 2}
RADIO |= {"path_loss": {"model": "uma", "carrier_ghz": 2, "line_of_sight": "always", "shadowing_db": 2}}
RADIO["link"] = {"model": "nr", "gap_db": 2, "overhead": 0.1, "mcs_table": 2}
UE = {"ues": 1, "baseline_power_dbm": -100, "packet_kbit": 0.25, "buffer": 3, "battery": 3, "max_delay_ms": 50}
TRACE = {"model": "trace", "file": "capture.csv", "time": "time", "size": 2, "time_unit": "s", "speedup": 0.5}
SUN = {"model": "profile", "file": pd.DataFrame({"GHI": [1, None, 3]}), "column": "GHI", "missing": "skip"}
SLICES = {
    "video": UE | {"traffic": TRACE, "battery": "mains", "max_power_dbm": 23, "circuit_mw": 1, "doppler_hz": 30},
    "robots": UE | {"traffic": {"model": "periodic", "period_ms": 2.5, "count": 1, "jitter_ms": 0.5, "aligned": True}},
    "alarms": UE | {"traffic": {"model": "on-off", "on_ms": 5, "off_ms": 15}, "arrival_rate": 0.2, "k_factor_db": 6},
    "meters": UE | {"traffic": {"model": "profile", "values": [1, 0.5], "interval_ms": 10}, "arrival_rate": 0.2},
}
SLICES["video"] |= {"min_rate_mbps": 0.01}
SLICES["robots"] |= {"deadline_ms": 4, "max_drop": 0.5, "bler": 0.01}
SLICES["meters"] |= {"harvest": SUN | {"interval_ms": 10}}
SCENARIO = RADIO | {"slices": SLICES}
SHORT = {"replications": 2, "warmup": 10, "slots": 90}
QUIET = {"workers": 0, "quiet": True}


def first_that_fits(slot):
    assert all(hasattr(slot, name) for name in INTERFACE["slot"])
    ue = int(np.argmax(slot.age + slot.phase + slot.expired + slot.failed + slot.random()))
    slot.start_bundle(ue=ue)
    for subchannel in range(slot.subchannels):
        slot.add_to_bundle(ue=ue, subchannel=subchannel)
        slot.owner[subchannel] = ue
        sent, _ = slot.bundle_transmission(ue=ue, power=slot.powers - 1)
        if sent:
            break
    slot.power[ue] = slot.powers - 1


def start(slot, files, floor=0.1):
    return {"floor": floor + np.loadtxt(files["price.txt"])}


def by_queues(observation, state):
    return observation.reshape(-1, 9)[:, 6] + state.floor


def oldest_first(slot):
    slot.packet_worth[:] = slot.age


def use_the_library():
    own = {
        "plain": sweep.policy(first_that_fits, compile=False),
        "prices": sweep.policy(auction=True, compile=False, learnt={})(oldest_first),
        "shared": shares_policy(by_queues, period=20, scheduler="max-weight", start=start, data=["price.txt"]),
    }
    every = SHORT | {"policies": [*own, "earliest-deadline", "eldest.py:eldest"], "bound": False}
    every |= {"record": ["learnt", "power", "tail", "timeline"]}
    every["axes"] = {"link.model": ["short-packet", "nr"], "alarms.traffic.on_ms": [5, 10]}
    every["plot"] = [{"y": "rate", "x": "link.model", "width": "page"}, {"kind": "ccdf", "sel": {"slice": "robots"}}]
    document = {"scenario": SCENARIO, "policies": {name: {"use": policy} for name, policy in own.items()}}
    document["sweeps"] = {"every": every}
    result = sweep.run(document, out="mine", figures=False, overrides={"link.gap_db": 1}, **QUIET)["every"]
    assert (result.status == 0).all(), result.get("cause")
    assert (result.weighted_rate > 0).all()
    shown = "expired_share failed_share rate_met drop_met packets_expired transmissions transmissions_failed path_loss"
    shown += " line_of_sight rate_limit drop_limit mean_power largest_power capped_share radiated_energy_per_bit"
    shown += " timeline_rate timeline_offered choice_slots choice_subchannels own_served delay_percentile"
    assert set(shown.split()) <= set(result)
    assert {"sweep", "policy_digests", "data_digests", "warnings", "numerics_versions"} <= set(result.attrs)
    first, second = result.sel(policy=["plain"]), result.sel(policy=["prices"])
    xr.concat([first, second], "policy", data_vars="minimal").to_netcdf("joined.nc")

    point = {"link_model": "nr", "alarms_traffic_on_ms": 5}
    assert sweep.plot(result, kind="cdf", sel=point, width="page", log="none").axes
    assert sweep.plot(result, kind="heatmap", x="link_model", along="alarms_traffic_on_ms").axes
    table = {"caption": "Rates", "label": "tab:rates", "width": "page"}
    assert "tab:rates" in sweep.export(result, "latex", y=["rate", "delay"], wide=True, x="link_model", **table)
    assert "deadline_ms" in sweep.export(result, parameters=True)
    sweep.report(results="output/train.nc", to="train.html")

    learners = {"printed": {"use": "q-factor", "reference_state": "empty"}}
    learners["trained"] = {"use": "q-factor", "start_from": "output/train.nc", "start_sel": {"arrival_rate": 1}}
    learners["trained"] |= {"frozen": True}
    cell = {"subchannels": 3, "fpc": [0.8, 1.0], "slices": {"robots": UE | {"buffer": 2, "battery": 2}}}
    few = SHORT | {"policies": list(learners), "bound": False}
    few |= {"precision": {"weighted_rate": 0.5, "drop_probability": {"robots": 0.9}}, "max_replications": 2}
    document = {"scenario": cell, "policies": learners, "sweeps": {"few": few}}
    assert (sweep.run(document, out=None, **QUIET)["few"].status == 0).all()
    document = {"scenario": cell, "sweeps": {"few": SHORT | {"policies": ["random"]}}}
    sizes = sweep.size(document, find="weight", goal="least", low=1, high=2, step=1, figures=False, out=None, **QUIET)
    assert {"value", "optimistic", "safe", "cause"} <= set(sizes.variables)


def use_gymnasium():
    scenario = RADIO | {"slices": {name: SLICES[name] for name in ("robots", "alarms")}}
    environment = SlicingEnv(scenario, render_mode=None)
    environment.reset(options={"replication": 1, "sweep_seed": 0, "warmup": 10})
    info = pickle.loads(pickle.dumps(environment)).step(environment.action_space.sample())[-1]
    assert {"delay_cost", "rate_cost", "drop_cost"} <= set(info)
    shares = SharesEnv(scenario=scenario, period=5, periods=2, scheduler={"use": "m-lwdf", "window": 20})
    shares.reset(seed=0)
    assert shares.step([0.5, 0.5])[0].shape == (18,) and len(shares.slice_names) == 2
    many = gymnasium.make_vec("sweep.gym:slicesweep/Slicing-v0", num_envs=2, scenario=scenario)
    many.reset(seed=[0, 1])
    assert many.step(many.action_space.sample())[1].shape == (2,)


def command(line, folder="."):
    subprocess.run([sys.executable, "-m", "sweep", *line.split()], cwd=folder, check=True, stdout=subprocess.DEVNULL)


def use_the_commands():
    os.mkdir("new")
    command("init --example city", "new")
    search = "sweeps.toml --only defaults --find robots.weight --low 1 --high 2 --step 1 --policy random --workers 0"
    command(f"size {search} --set link=nr --set slots=20 --goal least --out cli --figures --no-figures")
    command("plot mine/every.nc --kind tradeoff --along link_model --log none --width page --out tradeoff.svg")
    command("export mine/every.nc --wide --x link_model --caption Rates --label tab:a --width page --out rates.tex")
    command("export mine/every.nc --parameters")
    command("report output/train.nc --out page.html")


if __name__ == "__main__":
    use_the_library()
    use_gymnasium()
    use_the_commands()
