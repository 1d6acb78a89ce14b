"""An upper bound on the weighted rate of every policy that meets the limits.

"Each subchannel has one owner" is relaxed to "at most N are used on average", at a price λ. The problem splits
into one small MDP per UE, which takes any number `n` of its best subchannels and earns

    price·s − holding·q − λ·n

(see `kernels.model.limits`). For all λ, μ ≥ 0, `λ·N + Σ μ·supply + Σ θ_ue` is such a bound, and the search minimises
it. A negative one proves that no policy meets the limits. docs/bound.md has the proof.

Symbols: see `kernels/__init__.py`.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from kernels.compiler.jit import solver
from kernels.exact.assumptions import require_independent_slots
from kernels.exact.chains import Chain, Choices, build_axis, weighted_sum
from kernels.exact.duality import Answer, search_prices
from kernels.exact.menus import Menus, build_menus
from kernels.exact.outcomes import Outcomes, channel_outcomes
from kernels.model.links import Workbench, start_workbench
from kernels.model.network import Network

_LARGEST_USABLE_MULTIPLIER = 10.0


class Bound(NamedTuple):
    value: float  # Mbit/s; NaN where the limits are proved impossible
    converged: bool
    multipliers: np.ndarray  # [limit] μ
    afterstates: np.ndarray  # W as `kernels.learning.afterstate` lays it out, in units of max w


_Prices = tuple[float, float, float]
"""A UE's price and holding, and λ."""


@solver
def _choose(
    menus: Menus, absorbed: np.ndarray, prices: _Prices, after: np.ndarray, choices: Choices, taken: np.ndarray
) -> None:
    """The greedy policy against `after`, which is W[x, y]. `taken` gets each state's mean `n`."""
    price, holding, subchannel_price = prices
    queues, energies = taken.shape
    x_shift, y_shift = after.shape[0] - queues, after.shape[1] - energies
    most = np.max(menus.first_move[1:] - menus.first_move[:-1]) + 1
    # Row 0 is silence.
    value, share = np.empty((most, energies)), np.empty((most, energies))
    reward, target = np.empty(most), np.empty((most, energies), np.int64)
    best, best_item = np.empty(energies), np.empty(energies, np.int64)
    entry = 0
    for queue in range(queues):
        before = menus.first_move[queue] - 1
        rows = menus.first_move[queue + 1] - before
        for row in range(rows):
            drain, cost, need = 0, 0, 0
            if row:
                drain, cost, need = (
                    menus.moves[before + row, 0],
                    menus.moves[before + row, 1],
                    menus.moves[before + row, 2],
                )
            x = max(queue - drain + x_shift, 0)
            reward[row] = price * (min(queue, drain) + absorbed[x])
            for energy in range(energies):
                y = max(energy - cost + y_shift, 0)
                value[row, energy] = reward[row] + after[x, y] if need <= energy else -np.inf
                target[row, energy], share[row, energy] = x * after.shape[1] + y, 0.0

        taken[queue] = 0.0
        for menu in range(menus.first_menu[queue], menus.first_menu[queue + 1]):
            for energy in range(energies):
                best[energy], best_item[energy] = value[0, energy], -1
            for item in range(menus.first_item[menu], menus.first_item[menu + 1]):
                move, rent = np.uint64(menus.items[item, 0] - before), subchannel_price * menus.items[item, 1]
                for energy in range(energies):
                    net = value[move, energy] - rent
                    best_item[energy] = item if net > best[energy] else best_item[energy]
                    best[energy] = max(best[energy], net)
            for energy in range(energies):
                item = best_item[energy]
                share[menus.items[item, 0] - before if item >= 0 else 0, energy] += menus.chance[menu]
                taken[queue, energy] += menus.chance[menu] * (menus.items[item, 1] if item >= 0 else 0)

        for energy in range(energies):
            state = queue * energies + energy
            choices.reward[state] = -holding * queue - subchannel_price * taken[queue, energy]
            for row in range(rows):
                if share[row, energy] > 0.0:
                    choices.reward[state] += share[row, energy] * reward[row]
                    choices.afterstate[entry], choices.chance[entry] = target[row, energy], share[row, energy]
                    entry += 1
            choices.start[state + 1] = entry


class _RelaxedUe:
    def __init__(self, network: Network, ue: int, own_limits: list[int], outcomes: Outcomes, bench: Workbench) -> None:
        buffer, battery = int(network.buffer[ue]), int(network.battery[ue])
        x_shift, y_shift = network.shifts
        self.queue = build_axis(network.data_pmf[ue], buffer, x_shift)
        energy = build_axis(network.energy_pmf[ue], battery, y_shift)
        self.menus = build_menus(outcomes, bench, ue, network.printed, buffer, battery, x_shift)
        self.chain = Chain([self.queue, energy], int(np.diff(self.menus.first_move).max()) + 1)
        self.shape = tuple(self.chain.arrivals.rows)
        self.taken, self.lengths = np.zeros((buffer + 1, battery + 1)), np.arange(buffer + 1.0)
        self.weight = network.weight[ue] / network.reward_unit
        self.limits, self.own_limits = network.limits, own_limits

    def solve(self, prices: _Prices, tolerance: float) -> float:
        self.prices = prices
        return self.chain.solve(self._greedy, tolerance)

    def _greedy(self, after: np.ndarray, choices: Choices) -> None:
        _choose(self.menus, self.queue.absorbed, self.prices, after.reshape(self.shape), choices, self.taken)

    def answer(self, prices: _Prices, tolerance: float) -> Answer:
        chain, ceiling = self.chain, self.solve(prices, tolerance)
        chain.settle(max(min(tolerance, 1e-3) / 10 / (1 + self.prices[0]), 1e-12))
        sent = self.queue.mean_arrivals - chain.mean_of_afterstate(0, self.queue.overflow)
        queued = chain.mean_of_state(0, self.lengths)
        usage = {limit: float(self.limits.usage(limit, queued, sent)) for limit in self.own_limits}
        usage[len(self.limits)] = weighted_sum(chain.law, self.taken.ravel())  # the subchannels' row comes last
        return Answer(ceiling, self.weight * sent, usage)

    def afterstates(self, prices: _Prices) -> np.ndarray:
        self.solve(prices, 1e-6)
        return self.chain.after_values().reshape(self.shape)


def upper_bound(network: Network, tolerance: float = 1e-4, rounds: int = 200, outcomes: int = 2000) -> Bound:
    """The search stops within `tolerance` of the least bound, relative, or after `rounds`."""
    require_independent_slots(network)
    channels = channel_outcomes(network.subchannels, network.packets.shape[1], outcomes)
    bench = start_workbench(network, network.subchannels + 1)
    ues = [_RelaxedUe(network, ue, own, channels, bench) for ue, own in enumerate(network.limits.of_each_ue())]
    weight = network.weight / network.reward_unit

    def for_each_ue(prices: np.ndarray) -> Iterator[tuple[_RelaxedUe, _Prices]]:
        for ue, price, holding in zip(ues, *network.limits.prices(weight, prices[:-1]), strict=True):
            yield ue, (price, holding, prices[-1])

    def respond(prices: np.ndarray, slack: float) -> list[Answer]:
        return [ue.answer(own, slack / len(ues)) for ue, own in for_each_ue(prices)]

    supply = np.append(network.limits.supply(network.mean_arrivals), network.subchannels)
    search = search_prices(respond, supply, tolerance, rounds)
    prices = search.prices
    if search.infeasible:  # the proof may have needed prices so high that they drown the rate
        prices = prices / max(1.0, prices[:-1].max() / _LARGEST_USABLE_MULTIPLIER)
    x_shift, y_shift = network.shifts
    tables = np.zeros((x_shift + network.buffer.max() + 1, y_shift + network.battery.max() + 1, len(ues)), np.float32)
    for index, (ue, own) in enumerate(for_each_ue(prices)):
        tables[: ue.shape[0], : ue.shape[1], index] = ue.afterstates(own)
    value = np.nan if search.infeasible else search.upper * network.reward_unit
    return Bound(value, search.converged, prices[:-1], tables)
