"""What the keys of docs/radio.md stand for where they are left out."""

PATH_LOSS = {"model": "power-law", "carrier_ghz": 3.5, "line_of_sight": "drawn"}
LINK = {"model": "shannon", "gap_db": 0, "overhead": 0}
NR = {"gap_db": 1.7, "overhead": 0.14, "mcs_table": 1}
SOURCES = {
    "poisson": {},
    "on-off": {},
    "periodic": {"count": 1, "jitter_ms": 0, "aligned": False},
    "profile": {"aligned": True},
    "trace": {"time_unit": "s", "speedup": 1, "aligned": False},
}


def with_defaults(scenario):
    link = scenario.get("link", {})
    link = LINK | (NR if link.get("model") == "nr" else {}) | link
    path_loss = PATH_LOSS | scenario.get("path_loss", {})
    is_standard = path_loss["model"] != "power-law"
    slices = {}
    for name, keys in scenario["slices"].items():
        slices[name] = {"circuit_mw": 0, "bler": 0 if link["model"] == "shannon" else 0.1} | keys
        cap = slices[name].pop("max_power_dbm", 23 if is_standard or link["model"] == "nr" else False)
        slices[name] |= {} if cap is False or cap == "none" else {"max_power_dbm": cap}
        for kind in ("traffic", "harvest"):
            source = keys.get(kind, {"model": "poisson"})
            slices[name][kind] = SOURCES[source["model"]] | source
    is_real = is_standard or link["model"] != "shannon" or any("max_power_dbm" in keys for keys in slices.values())
    radio = {"power": "per-subchannel" if is_real else "once", "coherent_subchannels": 1}
    return radio | scenario | {"path_loss": path_loss, "link": link, "slices": slices}
