"""``solve`` beside mdpsolver and QuantEcon, and as the state space grows; and ``lower_bound``."""

from collections.abc import Callable, Iterator
from functools import partial
from statistics import median
from typing import Any

import gymnasium as gym
import mdpsolver
import numpy as np
from processes import solved
from quantecon.markov import DiscreteDP
from scipy import sparse
from timing import Line, at_least, at_most, in_turn, require_agreement, seconds, verdict

import volconv_gym as vc
from volconv_gym import baselines

DISCOUNT_RATE, TOLERANCE = 0.01, 1e-6
LARGE_CAPS_COST = 11.88070573


def caps(quick: int, slow: int, on_site: int) -> dict[str, int]:
    return {"tasks.quick.max_queue": quick, "tasks.slow.max_queue": slow, "volunteers.max_on_site": on_site}


def peer_model() -> tuple[Any, Any, Any, float]:
    """study1 in the smallest form that the peers take: our 7,056 states, with an action per set of batch sizes.

    Returns the transitions and rewards of the state-action pairs, their states, and the ticks per hour.
    """
    env: Any = gym.make("VolunteerConvergenceUniformized-v0").unwrapped
    model = env.exact_model()
    # The states with nobody at the door come first, and then those with a batch of 1, 2 and 3.
    size = int((model.states[:, -1] == 0).sum())
    doors = [slice(door * size, (door + 1) * size) for door in range(len(model.states) // size)]
    tick, rows = model.transitions[0][doors[0]], model.states[doors[0]]
    fits = [rows[:, -2] + batch <= rows[-1, -2] for batch in range(len(doors))]
    matrices, allowed = [], []
    for admits in np.ndindex((2,) * (len(doors) - 1)):
        matrix = tick[:, doors[0]]
        for batch, admit in enumerate(admits, start=1):
            after = rows.copy()
            after[:, -2] += batch * admit * fits[batch]
            matrix = matrix + tick[:, doors[batch]] @ sparse.eye_array(size, format="csr")[model.index(after)]
        matrices.append(matrix)
        allowed.append(
            np.all([fits[batch] | (not admit) for batch, admit in enumerate(admits, start=1)], axis=0)
        )
    states, actions = np.nonzero(np.array(allowed).T)
    # Rejecting is free on study1, so every action has the same reward.
    return (
        sparse.csr_array(sparse.vstack(matrices))[actions * size + states],
        model.rewards[states, 0],
        states,
        model.rate,
    )


def fastest(timers: dict[str, Callable[[], float]]) -> tuple[str, Callable[[], float]]:
    return min(timers.items(), key=lambda entry: min(entry[1](), entry[1]()))


def measure(rounds: int) -> Iterator[Line]:
    transitions, rewards, states, rate = peer_model()
    first_pair = np.searchsorted(states, np.arange(states[-1] + 2))
    by_state = [range(start, stop) for start, stop in zip(first_pair[:-1], first_pair[1:], strict=True)]  # noqa: RUF007
    rows = [slice(*transitions.indptr[pair : pair + 2]) for pair in range(len(states))]
    as_lists = {
        "rewards": [[float(rewards[pair]) for pair in pairs] for pairs in by_state],
        "tranMatProbs": [[transitions.data[rows[pair]].tolist() for pair in pairs] for pairs in by_state],
        "tranMatColumns": [
            [transitions.indices[rows[pair]].tolist() for pair in pairs] for pairs in by_state
        ],
    }
    average, discounted = (baselines.solve("study1", alpha).cost for alpha in (0.0, DISCOUNT_RATE))

    def time_mdpsolver(**settings: Any) -> float:
        model = mdpsolver.model()
        model.mdp(**as_lists)
        spent = seconds(lambda: model.solve(criterion="average", tolerance=TOLERANCE, **settings))
        chosen, values = first_pair[:-1] + np.array(model.getPolicy()), np.array(model.getValueVector())
        gain = (rewards[chosen] + transitions[chosen] @ values - values).mean()
        require_agreement("mdpsolver", average, -rate * gain, rate * TOLERANCE)
        return spent

    factor = rate / (rate + DISCOUNT_RATE)
    problem = DiscreteDP(
        rewards, sparse.csr_matrix(transitions), factor, states, np.arange(len(states)) - first_pair[states]
    )

    def time_quantecon(sweeps: int) -> float:
        found: list[Any] = []
        # Its epsilon is absolute, so this asks for our own relative accuracy.
        spent = seconds(
            lambda: found.append(problem.solve("mpi", epsilon=1e-7 * discounted, k=sweeps, max_iter=10**6))
        )
        require_agreement("QuantEcon", discounted, -factor * found[0].v[0], TOLERANCE * discounted)
        return spent

    mdpsolver_timers: dict[str, Callable[[], float]] = {
        f"mdpsolver ({sweeps} sweeps, {'two cores' if parallel else 'one core'})": partial(
            time_mdpsolver, algorithm="mpi", parIterLim=sweeps, parallel=parallel
        )
        for sweeps in (100, 300, 1_000)
        for parallel in (False, True)
    }
    quantecon_timers: dict[str, Callable[[], float]] = {
        f"QuantEcon ({sweeps} sweeps)": partial(time_quantecon, sweeps) for sweeps in (20, 100, 300, 1_000)
    }
    for what, alpha, timers, target in (
        ("`solve`, study1", 0.0, mdpsolver_timers, 50),
        (f"`solve`, study1, discount rate {DISCOUNT_RATE}", DISCOUNT_RATE, quantecon_timers, 5),
    ):
        name, timer = fastest(timers)
        pair = in_turn(partial(time_solve, "study1", alpha), timer, rounds)
        yield Line(
            what, f"{1e3 * pair.first:.0f} ms", f"{name}, {pair.second:.2f} s", *at_least(pair.ratio, target)
        )
    yield from _scaling(max(rounds // 2, 1))
    yield from _longer_queue(rounds)


def time_solve(scenario: Any, discount_rate: float = 0.0) -> float:
    return seconds(lambda: baselines.solve(scenario, discount_rate, progress=False))


def _longer_queue(rounds: int) -> Iterator[Line]:
    for what, bunches in (("", {}), (", in bunches", {"tasks.slow.mean_bunch": 3})):
        changes = {"tasks.slow.lost_cost": 50} | bunches
        short, long = (
            vc.load_scenario("study1", changes | {"tasks.slow.max_queue": cap}) for cap in (100, 1_000)
        )
        time_solve(short)
        pair = in_turn(partial(time_solve, short), partial(time_solve, long), rounds, warm_up=False)
        times = f"{pair.second:.1f} s", f"up to 100, {pair.first:.2f} s"
        yield Line(f"`solve`, a queue of up to 1,000{what}", *times, *at_most(pair.ratio, 13))


def _scaling(rounds: int) -> Iterator[Line]:
    middle, large = (vc.load_scenario("study1", caps(*sizes)) for sizes in ((75, 50, 30), (150, 150, 50)))
    pair = in_turn(partial(time_solve, middle), partial(time_solve, large), rounds)
    times = f"{pair.second:.1f} s", f"0.12M states, {pair.first:.2f} s"
    yield Line("`solve`, 1.16M states", *times, *at_most(pair.ratio, 20))
    found = solved("study1", caps(150, 150, 50), {})
    require_agreement("the large-cap reference value", found.cost, LARGE_CAPS_COST, TOLERANCE * found.cost)
    yield Line(
        "its peak memory, whole process",
        f"{found.gigabytes:.2f} GB",
        "",
        "",
        "< 3 GB",
        verdict(found.gigabytes < 3),
    )
    baselines.solve("shelter", progress=False)
    pair = in_turn(partial(time_solve, large), partial(time_solve, "shelter"), rounds, warm_up=False)
    peer = f"1.16M states, {pair.first:.1f} s"
    yield Line("`solve`, shelter, 0.61M states", f"{pair.second:.1f} s", peer, *at_most(pair.ratio, 1.5))
    found = solved("shelter", {}, {"tasks.0.max_crew": 1, "tasks.1.max_crew": 1})
    yield Line(
        "its peak memory, whole process",
        f"{found.gigabytes:.2f} GB",
        "",
        "",
        "< 2 GB",
        verdict(found.gigabytes < 2),
    )
    bound = median(
        seconds(lambda: baselines.lower_bound("county", progress=False)) for _ in range(rounds + 1)
    )
    yield Line("`lower_bound`, county", f"{bound:.2f} s", peer, *at_most(bound / pair.first, 1))
    yield Line(
        "`solve`, three tasks, 0.15M states",
        f"{median(time_solve('three_tasks') for _ in range(rounds)):.2f} s",
    )
