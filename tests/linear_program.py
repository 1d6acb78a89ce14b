"""The constrained optimum as a linear program over occupation measures, on the twin's physics alone.

Its policy sees phases, levels, ages and the clock. It takes every scenario with a finite state: so no Doppler, no
jitter, and only profiles and traces that repeat after a whole number of slots. It leaves first waits out.
"""

import functools
import itertools
import math
from collections import defaultdict
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from tests import twin
from tests.twin.sources import law, source_of


class _State(NamedTuple):
    """Of one UE, before its levels are drawn; or after the decision, when printed dynamics let counts be negative."""

    queue: int = 0
    ages: tuple = ()  # under a deadline, of each packet, oldest first
    energy: int = 0
    phase: int = 0  # of an on-off source, 0 while it is on; of one that repeats, the slot in its cycle
    harvest_phase: int = 0


def _whole(slots):
    assert math.isclose(slots, round(slots))
    return round(slots)


def _source(ue, kind):
    """(the law of its arrivals in each phase, [phase, next phase] its chance, its mean)"""
    source = source_of(ue, kind)
    table, slot_ms = source.table, source.slot_ms
    if table["model"] == "on-off":
        ends, begins = slot_ms / table["on_ms"], slot_ms / table["off_ms"]
        mean = np.arange(len(source.law_while_on)) @ source.law_while_on * begins / (begins + ends)
        return [source.law_while_on, np.ones(1)], np.array([[1 - ends, ends], [begins, 1 - begins]]), mean
    if table["model"] == "poisson":
        laws = [law(ue.keys, kind)]
    elif table["model"] == "profile":
        assert table["aligned"]
        laws = [law(ue.keys, kind, each) for each in np.repeat(source.values, _whole(table["interval_ms"] / slot_ms))]
    else:
        if table["model"] == "periodic":
            assert not table["jitter_ms"]
            cycle = Fraction(table["period_ms"] / slot_ms).limit_denominator(8).numerator
        else:
            cycle = _whole(source.loop)
        counts = [source.step(time, time, None) for time in range(8 * cycle)]
        assert counts == 8 * counts[:cycle]
        laws = [np.eye(count + 1)[count] for count in counts[:cycle]]
    return laws, np.roll(np.eye(len(laws)), 1, axis=1), np.mean([np.arange(len(each)) @ each for each in laws])


def _possible(chances):
    return [(index, chance) for index, chance in enumerate(chances) if chance]


def _next_law(pmf, left, size):
    chances = np.bincount(np.clip(left + np.arange(len(pmf)), 0, size), pmf)
    return _possible(chances)


def _jointly(laws):
    """Of independent outcomes, each law a list of (outcome, chance)."""
    for combination in itertools.product(*laws):
        outcomes, chances = zip(*combination, strict=True)
        yield outcomes, math.prod(chances)


class _Ue:
    def __init__(self, ue):
        assert "doppler_hz" not in ue.keys
        self.ue, self.scenario = ue, ue.scenario
        self.data_laws, self.phases, self.mean_arrivals = _source(ue, "traffic")
        self.energy_laws, self.harvest_phases, _ = _source(ue, "harvest")
        self.battery = 0 if ue.is_on_mains else ue.keys["battery"]
        self.channels, self.moves, self.following = map(functools.cache, (self.channels, self.moves, self.following))

    def channels(self):
        """The law of its levels."""
        subchannels, count, run = map(self.scenario.get, ("subchannels", "fading_levels", "coherent_subchannels"))
        rows = [np.full(count, 1 / count)] * len(range(0, subchannels, run))
        return [(tuple(np.repeat(runs, run)[:subchannels].tolist()), p) for runs, p in _jointly(map(_possible, rows))]

    def moves(self, state, levels, held):
        """Each is (the mean of the packets delivered, the law of the afterstate)."""
        ue, found = self.ue, set()
        arrivals, bler = self.data_laws[state.phase], ue.keys["bler"]
        for power in range(-1, len(self.scenario["fpc"])):
            drain, cost = ue.transmit(state.queue, state.energy, [levels[each] for each in held], power)
            failed = state._replace(energy=0 if ue.is_on_mains else state.energy - cost)
            delivered = failed._replace(queue=state.queue - drain, ages=state.ages[drain:])
            sent = (1 - bler) * arrivals @ np.minimum(state.queue + np.arange(len(arrivals)), drain)
            found.add((sent, ((delivered, 1 - bler), (failed, bler)) if drain and bler else ((delivered, 1.0),)))
        return found

    def expiring(self, after):
        return sum(age >= self.ue.decisions for age in after.ages)

    def following(self, after):
        """The law of the next state."""
        ages = tuple(age + 1 for age in after.ages if age < self.ue.decisions)
        left, has_deadline = after.queue - len(after.ages) + len(ages), "deadline_ms" in self.ue.keys
        laws = (
            _next_law(self.data_laws[after.phase], left, self.ue.keys["buffer"]),
            _next_law(self.energy_laws[after.harvest_phase], after.energy, self.battery),
            _possible(self.phases[after.phase]),
            _possible(self.harvest_phases[after.harvest_phase]),
        )
        return [
            (_State(queue, ages + (1,) * (queue - left) * has_deadline, *others), chance)
            for (queue, *others), chance in _jointly(laws)
        ]


def _limits(ues):
    """[limit, 3·ue] times the UEs' mean queues, packets sent and packets expired, is at most [limit]."""
    limits = defaultdict(lambda: np.zeros(3 * len(ues) + 1))
    for index, each in enumerate(ues):
        ue, keys, places = each.ue, each.ue.keys, [index, len(ues) + index, 2 * len(ues) + index, -1]
        if "max_delay_ms" in keys:
            limits["delay", ue.group][places] += 1, -ue.budget, -ue.budget, 0
        if "min_rate_mbps" in keys:
            least = keys["min_rate_mbps"] * ue.slot_s * 1e3 / keys["packet_kbit"]
            limits["rate", ue.name][places] += 0, -1, 0, -least / keys["ues"]
        if "max_drop" in keys:
            limits["drop", ue.name][places] += 0, -1, 0, (keys["max_drop"] - 1) * each.mean_arrivals
    rows = np.array(list(limits.values())).reshape(-1, 3 * len(ues) + 1)
    return rows[:, :-1], rows[:, -1]


def _decisions(ues, state, channel):
    """Each is a move for every UE. Subchannels may stay unused."""
    found = set()
    for owners in itertools.product(range(-1, len(ues)), repeat=len(channel[0])):
        held = [tuple(n for n, owner in enumerate(owners) if owner == index) for index in range(len(ues))]
        found.update(itertools.product(*(ue.moves(*own) for ue, *own in zip(ues, state, channel, held, strict=True))))
    return frozenset(found)


def optimum(scenario, seed=0, replication=0):
    """(weighted rate, number of limits that bind), or (nan, 0) if no policy meets the limits."""
    ues = [_Ue(ue) for ue in twin.place(scenario, seed, replication)]
    entries, counts, rows, pending = [], [], {"total": 0}, [("state", (_State(),) * len(ues))]
    rows[pending[0]] = 1

    def add_variable(flows, queued=0, sent=0, expired=0):
        """Each row says that as much flows into something as out of it."""
        for row, flow in flows:
            if row not in rows:
                rows[row] = len(rows)
                pending.append(row)
            entries.append((rows[row], len(counts), flow))
        counts.append(np.concatenate([np.broadcast_to(each, len(ues)) for each in (queued, sent, expired)]))

    while pending:
        kind, content = row = pending.pop()
        if kind == "state":
            channels = _jointly(ue.channels() for ue in ues)
            choices = [(("choice", _decisions(ues, content, channel)), chance) for channel, chance in channels]
            add_variable([(row, -1), ("total", 1), *choices], queued=[own.queue for own in content])
        elif kind == "choice":
            for decision in sorted(content):
                sent, laws = zip(*decision, strict=True)
                add_variable([(row, -1), *((("after", after), p) for after, p in _jointly(laws))], sent=sent)
        else:
            following = _jointly(ue.following(own) for ue, own in zip(ues, content, strict=True))
            expired = [ue.expiring(own) for ue, own in zip(ues, content, strict=True)]
            add_variable([(row, -1), *((("state", state), chance) for state, chance in following)], expired=expired)

    *places, flows = zip(*entries, strict=True)
    balance, counts, (limits, supply) = sparse.coo_array((flows, places)), np.array(counts).T, _limits(ues)
    rewards = np.array([each.ue.value for each in ues]) @ counts[len(ues) : 2 * len(ues)]
    solved = linprog(-rewards, limits @ counts, supply, balance, np.eye(1, len(rows))[0])
    assert solved.status in (0, 2), solved.message
    return (np.nan, 0) if solved.status == 2 else (-solved.fun, int((solved.ineqlin.marginals < -1e-7).sum()))


def optimum_of_a_run(scenario, slots):
    """The weighted rate of a single UE that starts empty and has no limits, by backward induction over the slots."""
    (ue,) = (_Ue(each) for each in twin.place(scenario, 0, 0))
    states, entries, sent, first_moves, channels = [_State()], [], [], [], []
    for number, state in enumerate(states):  # which grows
        for levels, chance in ue.channels():
            channels.append((number, chance))
            first_moves.append(len(sent))
            for ((packets, afterstates),) in _decisions([ue], [state], [levels]):
                for after, share in afterstates:
                    for following, next_chance in ue.following(after):
                        states += [following] * (following not in states)
                        entries.append((len(sent), states.index(following), share * next_chance))
                sent.append(packets)
    *places, chances = zip(*entries, strict=True)
    moves, values = sparse.csr_array((chances, places), (len(sent), len(states))), np.zeros(len(states))
    owners, weights = map(np.array, zip(*channels, strict=True))
    for _ in range(slots):
        values = np.bincount(owners, weights * np.maximum.reduceat(moves @ values + sent, first_moves))
    return ue.ue.value * values[0] / slots
