"""The queues' matrices: what a step of time does to a function of the queues, with y volunteers on site throughout.

Such functions are smooth, so they are held only at a few **nodes**, with cubic splines between. With Q the queues'
generator and c their cost per hour, a step of length t needs three things at the nodes: P = exp(Q t), the mean A of
exp(Q s) over the step, and the mean cost A c. They are computed on the whole grid, from the scenario's table of events.

A queue without a cap is cut off far out, where arrivals are lost. A customer who is lost there could have kept a
volunteer from idling for one service, so each is credited with that idle cost. The cut then only lowers the cost.
"""

import math
from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
import torch
from scipy.interpolate import CubicSpline
from torch import Tensor

from volconv_gym._linalg import Exponential, Tiled
from volconv_gym._support import Array
from volconv_gym._support.parallel import run_jobs
from volconv_gym._support.progress import Advance
from volconv_gym.exact import Chain, count_names
from volconv_gym.models import Model
from volconv_gym.scenario import Scenario, load_scenario, service_rates
from volconv_gym.training._bracket._pilot import Pilot

# The matrices are made for so many lengths, up to the longest step. A step takes those of the next length up.
_LENGTHS = 4
# By the number of tasks. A step's time grows with the square of this.
_MOST_NODES = {1: 64, 2: 160}


def _choose_nodes(cuts: Sequence[int], reaches_cap: Sequence[bool]) -> list[Array]:
    """Each task's nodes: as close together as their total number allows."""
    growth = 1.0
    while True:
        growth += 0.01
        axes = [
            _nodes_up_to(cut, is_capped, growth) for cut, is_capped in zip(cuts, reaches_cap, strict=True)
        ]
        if math.prod(map(len, axes)) <= _MOST_NODES[len(cuts)]:
            return axes


def _nodes_up_to(cut: int, is_capped: bool, growth: float) -> Array:
    """Each gap is ``growth`` times the one before, counted from 0 and from a cap, where the values bend most."""
    reach = cut / 2 if is_capped else cut
    gaps = math.ceil(math.log1p(reach * (growth - 1)) / math.log(growth))
    from_end = reach * (growth ** np.arange(gaps + 1) - 1) / (growth**gaps - 1)
    places = np.append(from_end, cut - from_end) if is_capped else from_end
    return np.unique(np.round(places).astype(int))


def _queues_alone(scenario: Scenario, cuts: Sequence[int], most_on_site: int) -> Chain:
    """The scenario's chain, without the volunteers' coming and going. Its outermost axis is the number on site."""
    changes = {
        "volunteers.stay": {"distribution": "exponential", "mean": 1},
        "volunteers.batch_stay": None,
        "volunteers.max_on_site": most_on_site,
        **{f"tasks.{index}.max_queue": cut for index, cut in enumerate(cuts)},
    }
    model, (queues, (crew,)) = Model.from_scenario(load_scenario(scenario, changes)), count_names(scenario)
    model.remove(f"{crew}: leave")
    for task, queue, cut, rate in zip(scenario.tasks, queues, cuts, service_rates(scenario), strict=True):
        if cut != task.max_queue:
            overflow = model._events[f"{queue}: overflow"]
            model.remove(f"{queue}: overflow")
            model.event(f"{queue}: overflow", overflow.rate, cost=-scenario.volunteers.idle_cost / rate)
    return Chain(model, axes=[len(cuts), *range(len(cuts))])


class Queues:
    """Functions of the queues are tensors with a row for each roster and a column for each node.

    Attributes:
        nodes: A row of queue lengths for each node. The first is the empty site.
        fees: For rejecting a batch of 1, 2, …
    """

    def __init__(
        self, scenario: Scenario, pilot: Pilot, longest_step: float, jobs: int, advance: Advance
    ) -> None:
        cuts, most_on_site = pilot.cuts, pilot.most_on_site
        self.most_on_site, self.longest_step = most_on_site, longest_step
        reaches_cap = [
            length == task.max_queue for task, length in zip(scenario.tasks, pilot.longest, strict=True)
        ]
        self._axes = _choose_nodes(cuts, reaches_cap)
        self.nodes = np.stack(np.meshgrid(*self._axes, indexing="ij"), axis=-1).reshape(-1, len(cuts))
        # For each task, the weights on its nodes that give the value at each length.
        self._splines = [CubicSpline(axis, np.eye(len(axis)))(np.arange(axis[-1] + 1)) for axis in self._axes]
        chain = _queues_alone(scenario, cuts, most_on_site)
        self.fees = chain.fees[0, :, 0]
        flow = Exponential(Tiled(chain.matrix_of_events().transposed(), most_on_site + 1))
        by_node = []
        for part in run_jobs(
            [partial(self._from_node, chain, flow, node) for node in range(len(self.nodes))], jobs
        ):
            by_node.append(part)
            advance(len(by_node) / len(self.nodes))
        matrices, costs = (np.stack(parts, axis=-1) for parts in zip(*by_node, strict=True))
        # Each kind of step, by its length and the number on site, has (P − I) ÷ t above A, both transposed.
        self._matrices = torch.tensor(matrices, dtype=torch.float32).flatten(0, 1)
        self._costs = torch.tensor(costs, dtype=torch.float32).flatten(0, 1)

    def _from_node(self, chain: Chain, flow: Exponential, node: int) -> tuple[Array, Array]:
        """One node's part of the matrices and of the mean costs, by length and by the number on site."""
        chances, hours_in_state = np.zeros(chain.shape), np.zeros(chain.shape)
        chances[:, *self.nodes[node]] = 1.0
        matrices, costs = [], []
        for before, length in pairwise(np.linspace(0, self.longest_step, _LENGTHS + 1)):
            carried = flow.carry(chances.ravel(), length - before)
            chances, spent = (part.reshape(chain.shape) for part in carried)
            hours_in_state += spent
            change = self._on_nodes(chances)
            change[:, node] -= 1.0
            matrices.append(np.hstack([change, self._on_nodes(hours_in_state)]) / length)
            costs.append(
                (hours_in_state.ravel() * chain.running_cost).reshape(len(change), -1).sum(axis=1) / length
            )
        return np.array(matrices), np.array(costs)

    def _on_nodes(self, weights: Array) -> Array:
        """Weights on the whole grid, as weights on the nodes that give every spline the same sum."""
        for spline in self._splines:
            weights = np.moveaxis(weights, 1, -1) @ spline
        return weights.reshape(len(weights), -1)

    def near(self, node: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """For each node, draw a row of queue lengths near it; and give the nodes' weights in the value there."""
        lengths, weights = [], np.ones((len(node), 1))
        places = np.unravel_index(node, [len(axis) for axis in self._axes])
        for axis, spline, place in zip(self._axes, self._splines, places, strict=True):
            between = place + rng.uniform(-0.5, 0.5, len(node))
            lengths.append(np.interp(between, np.arange(len(axis)), axis).round().astype(int))
            weights = (weights[:, :, None] * spline[lengths[-1]][:, None]).reshape(len(node), -1)
        return np.column_stack(lengths), weights

    def _kinds(self, on_site: Array, hours: Array | float) -> Array:
        length = np.clip(np.ceil(_LENGTHS * hours / self.longest_step) - 1, 0, _LENGTHS - 1).astype(int)
        return np.asarray(length * (self.most_on_site + 1) + on_site)

    def step_back(
        self,
        on_site: Array,
        hours: Array | float,
        later: Tensor,
        values: tuple[Tensor, Tensor],
        jumps: Tensor,
    ) -> Tensor:
        """From W at the end of a step to W at its start: P W, and the expected sum of the residual over the step.

        ``values`` holds V at the step's start and end, and ``jumps`` the sum over the step of the residual's terms for
        the groups that come and go.
        """
        start, end = values
        length = torch.as_tensor(hours, dtype=torch.float32).reshape(-1, 1)
        inputs = torch.cat([length * torch.add(later, start + end, alpha=0.5), end - start + jumps], dim=1)
        kinds = self._kinds(on_site, hours)
        order = np.argsort(kinds, kind="stable")
        inputs, products = inputs[order], torch.empty_like(later)
        present, firsts = np.unique(kinds[order], return_index=True)
        for kind, (first, last) in zip(present, pairwise([*firsts, len(kinds)]), strict=True):
            torch.mm(inputs[first:last], self._matrices[kind], out=products[first:last])
        return torch.addcmul(later, length, self._costs[kinds]).index_add_(
            0, torch.from_numpy(order), products
        )

    def next_nodes(self, on_site: Array, hours: Array, node: Array, rng: np.random.Generator) -> Array:
        """Draw where the queues go. That is only roughly right, since a spline's negative weights are dropped."""
        chances = (
            hours[:, None] * self._matrices.numpy()[self._kinds(on_site, hours), : len(self.nodes), node]
        )
        chances[np.arange(len(node)), node] += 1.0
        sums = chances.clip(min=0).cumsum(axis=1)
        return np.asarray((sums < rng.random((len(node), 1)) * sums[:, -1:]).sum(axis=1))
