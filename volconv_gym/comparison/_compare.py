"""Score a user's policies and the baselines on one scenario or model, or on every preset."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from typing import Any, cast

from volconv_gym._support import InputError
from volconv_gym._support.progress import Advance, tracked
from volconv_gym._support.threads import in_background
from volconv_gym.baselines import (
    BASELINES,
    FAMILIES,
    LowerBound,
    Tuning,
    UnpricedError,
    lower_bound,
    require_priced_losses,
    require_priced_waits,
    solve,
    stored_bracket,
)
from volconv_gym.comparison._baselines import Baselines, Names, baselines_to_show
from volconv_gym.comparison._rows import Row, over_seeds
from volconv_gym.comparison._scorer import Scorer
from volconv_gym.comparison._table import Comparison, PresetComparisons
from volconv_gym.evaluation import (
    Adapter,
    AllocationLike,
    MisfitError,
    PolicyError,
    PolicyLike,
    UnsettledError,
    adapter_for,
)
from volconv_gym.exact import copies_that_fit
from volconv_gym.models import Model, load_problem
from volconv_gym.scenario import BENCHMARK_PRESETS, Scenario, ScenarioError, ScenarioLike, has, load_scenario

_JOINT_OPTIMUM = "optimal, allocation too"
# A policy, or one learner's seeds.
Policies = PolicyLike | Sequence[PolicyLike]


class Interrupted(KeyboardInterrupt):
    """Ctrl-C stopped a comparison. ``table`` has the rows that were finished."""

    def __init__(self, table: Comparison | PresetComparisons) -> None:
        super().__init__("the rows that were finished are in this exception's .table")
        self.table = table


def compare(
    scenario: ScenarioLike | Model,
    policies: Mapping[str, Policies] | None = None,
    factories: Mapping[str, Callable[[Any], Policies]] | None = None,
    *,
    baselines: Names | None = None,
    skip: Names = (),
    allocation: AllocationLike | None = None,
    deterministic: bool | Mapping[str, bool] = True,
    simulate: bool = False,
    hours: float | None = None,
    warmup: float | None = None,
    replications: int | None = None,
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> Comparison:
    """Score policies beside the baselines, exactly where that is possible. ``volconv compare`` is this call.

    Gaps are to the optimum where it is known, else to the lower bound, else to the best tuned rule. After Ctrl-C, the
    ``KeyboardInterrupt`` has the finished rows as its ``table``.

    Args:
        scenario: Whatever ``load_scenario`` takes, or a ``Model``, whose only baseline is its optimum.
        policies: By the names of their rows; each is whatever ``evaluate`` takes. A list of policies is one
            learner's seeds, and gets one row, with their mean and its interval.
        factories: More rows by name, each a function from the scenario to a policy. They are called only
            once the other arguments have been checked, so they may train an agent.
        baselines: The other rows, by the keys that ``volconv compare --help`` lists, such as ``"optimal"`` or
            ``"single"``. By default, all that suit the scenario.
        skip: Baselines to leave out.
        allocation: As in ``evaluate``, for ``policies``; the baselines keep the scenario's priority. With no
            policies, it is paired with the best admission and with the best single threshold.
        deterministic: As in ``evaluate``; for all ``policies``, or by name.
        simulate: Simulate even if the scenario is exact.
        hours: As in ``simulate``.
        warmup: As in ``simulate``.
        replications: By default as many as bring the simplest tuned rule's standard error to 0.3% of its
            cost, from a tenth of ``simulate``'s default up to all of it.
        seed: For tuning and simulation, which never share random numbers.
        effort: As in ``tune``.
        jobs: The cores to use; all by default.
        progress: As in ``simulate``.
    """
    scenario, policies = load_problem(scenario), _named("policies", policies)
    has_lengths = (hours, warmup, replications) != (None, None, None)
    tuning = Tuning("simulate" if simulate else "auto", seed, effort, jobs, progress and None)
    scorer = Scorer(scenario, tuning, hours, warmup, replications)
    if has_lengths and not scorer.samples:
        raise InputError(
            f"{scenario.name!r} is scored exactly; to set hours, warmup or replications, add simulate=True (--simulate)"
        )
    if allocation is not None and scorer.samples:
        raise InputError(
            "an allocation can only be scored exactly: use an exact scenario, and do not simulate"
        )
    builder = _Builder(scorer, baselines_to_show(scorer, baselines, skip), deterministic, allocation)
    return builder.run({**policies, **builder.made_by(_named("factories", factories))}, progress)


def compare_presets(
    policies: Mapping[str, Policies] | None = None,
    factories: Mapping[str, Callable[[Any], Policies]] | None = None,
    *,
    baselines: Names | None = None,
    skip: Names = (),
    deterministic: bool | Mapping[str, bool] = True,
    simulate: bool = False,
    hours: float | None = None,
    warmup: float | None = None,
    replications: int | None = None,
    seed: int = 0,
    effort: float = 1.0,
    jobs: int | None = None,
    progress: bool | None = None,
) -> PresetComparisons:
    """``compare`` on the benchmark's ten presets, by default with the main baselines only.

    ``volconv compare --suite`` is this call. A policy that does not fit a preset is passed over with a note; any
    other failure is raised. A factory may raise ``ScenarioError`` to pass. The arguments are ``compare``'s,
    and apply where they can.
    """
    policies, factories = _named("policies", policies), _named("factories", factories)
    tuning = Tuning("simulate" if simulate else "auto", seed, effort, jobs, progress and None)
    tables: dict[str, Comparison] = {}
    try:
        with tracked("Comparing", len(BENCHMARK_PRESETS), "presets", progress) as advance:
            for name in BENCHMARK_PRESETS:
                scenario = load_scenario(name)
                lengths = (hours, warmup) if scenario.horizon is None else (None, None)  # a day has its own
                scorer = Scorer(scenario, tuning, *lengths, replications)
                keys = baselines_to_show(scorer, baselines, skip, on_all_presets=True)
                builder = _Builder(scorer, keys, deterministic, None, passes_over_misfits=True)
                tables[name] = builder.run({**policies, **builder.made_by(factories)}, tuning.progress)
                advance(len(tables))
    except KeyboardInterrupt as stop:
        if isinstance(stop, Interrupted) and isinstance(stop.table, Comparison):
            tables[stop.table.scenario.name] = stop.table
        if not tables:
            raise
        raise Interrupted(PresetComparisons(tables)) from None
    for name in (*policies, *factories):
        if not any(name in table for table in tables.values()):
            raise PolicyError(
                f"{name} fits no preset. {next(note for note in tables[BENCHMARK_PRESETS[0]].notes if name in note)}"
            )
    return PresetComparisons(tables)


def _named(argument: str, entries: Any) -> Mapping[str, Any]:
    if entries is not None and not (
        isinstance(entries, Mapping) and all(isinstance(name, str) for name in entries)
    ):
        raise InputError(
            f'{argument} must be a dict by name, such as {{"mine": …}}; got {type(entries).__name__}'
        )
    return entries or {}


def _seeds_of(name: str, policies: Any) -> Sequence[PolicyLike]:
    if not isinstance(policies, list | tuple):
        return [policies]
    if not policies:
        raise InputError(f"{name}: the list has no policy; give one for each seed")
    return policies


class _Builder:
    """Gathers the rows of one comparison."""

    def __init__(
        self,
        scorer: Scorer,
        keys: list[str],
        deterministic: bool | Mapping[str, bool],
        allocation: AllocationLike | None,
        passes_over_misfits: bool = False,
    ) -> None:
        self._scorer, self._keys, self._notes = scorer, keys, list[str]()
        if isinstance(scorer.scenario, Scenario):
            self._baselines = Baselines(scorer.scenario, scorer.tuning, self._notes)
        self._deterministic, self._allocation = deterministic, allocation
        self._passes_over_misfits = passes_over_misfits
        self._families = [key for key in keys if key in FAMILIES]
        self._own: list[Row] = []
        self._others: dict[str, list[Row]] = {key: [] for key in BASELINES}
        self._reference: Row | LowerBound | None = None

    def made_by(self, factories: Mapping[str, Callable[[Any], Policies]]) -> dict[str, Policies]:
        made = {}
        for name, make in factories.items():
            with self._blaming(name, ScenarioError):
                made[name] = make(self._scorer.scenario)
        return made

    def run(self, policies: Mapping[str, Policies], progress: bool | None) -> Comparison:
        scenario = self._scorer.scenario
        if taken := [name for name in policies if name in (BASELINES[key].name for key in self._keys)]:
            raise InputError(f"{taken[0]!r} is the name of a baseline's row; give your policy another name")
        try:
            with tracked(
                f"Comparing on {scenario.name}", len(policies) + len(self._keys), "rows", progress
            ) as advance:
                self._add_rows(policies, advance)
        except KeyboardInterrupt:
            if not (self._own or any(self._others.values())):
                raise
            self._notes.append("The comparison was interrupted, so rows are missing.")
            raise Interrupted(self._table()) from None
        return self._table()

    def _add_rows(self, policies: Mapping[str, Policies], advance: Advance) -> None:
        scorer, families = self._scorer, self._families
        # A mistake in a user's policy should show before any long work.
        for name, policy in policies.items():
            if not self._passes_over_misfits:
                with self._blaming(name):
                    for seed in _seeds_of(name, policy):
                        adapter_for(seed, scorer.scenario)
        if families and scorer.samples and scorer.replications is None:
            simplest = min(families, key=lambda key: (not BASELINES[key].is_main, BASELINES[key].rounds))
            scorer.set_replications_by(self._baselines.policy(simplest))
        for done, (name, policy) in enumerate(policies.items(), start=1):
            is_greedy = (
                self._deterministic.get(name, True)
                if isinstance(self._deterministic, Mapping)
                else self._deterministic
            )
            with self._blaming(name):
                if isinstance(policy, list | tuple):
                    labelled = (
                        (f"{name}, seed {number}", seed)
                        for number, seed in enumerate(_seeds_of(name, policy))
                    )
                    seeds = [scorer.row(label, seed, is_greedy, self._allocation) for label, seed in labelled]
                    self._own.append(over_seeds(name, seeds))
                else:
                    self._own.append(scorer.row(name, cast(PolicyLike, policy), is_greedy, self._allocation))
            advance(done)
        if isinstance(scorer.scenario, Model):
            self._add_optimum()
            return
        if self._allocation is not None and not policies:
            self._add_allocation_rows(self._allocation)
        try:
            self._add_baselines(len(policies), advance)
        except UnpricedError as refusal:
            if not policies:
                raise
            # The user's own policies are scored all the same.
            self._notes.append(f"The optimum and the tuned rules are left out. {refusal}")
            self._reference, self._others = None, {key: [] for key in BASELINES}
            for key in self._keys:
                if not BASELINES[key].seeks_least_cost:
                    self._add_baseline(key)

    def _add_baselines(self, rows_done: int, advance: Advance) -> None:
        scorer, families, scenario = self._scorer, self._families, self._baselines.scenario
        if any(BASELINES[key].seeks_least_cost for key in self._keys):
            require_priced_waits(scenario)
        # Asking a network about every state of a day takes as long as all other baselines together.
        is_slow = scorer.integrates and "shipped" in self._keys
        has_room = is_slow and scorer.tuning.jobs != 1 and copies_that_fit(scenario) > 3
        with in_background(partial(self._add_baseline, "shipped"), has_room) as add_shipped:
            if not scorer.samples:
                self._add_optimum()
            elif has(scenario, *BASELINES["index"].needs):
                self._reference = self._baselines.bound
            elif stored_bracket(scenario):
                self._reference = lower_bound(scenario)
            # So that an interruption keeps the most rows.
            quick_first = sorted(self._keys, key=lambda key: BASELINES[key].rounds)
            for done, key in enumerate(quick_first, start=rows_done + 1):
                if key == "shipped":
                    add_shipped()
                elif key != "optimal":
                    self._add_baseline(key)
                advance(done)
        if families and self._reference is None:
            self._reference = self._others[self._baselines.strongest(families)][0]

    def _add_baseline(self, key: str) -> None:
        for name, policy in self._baselines.policies(key):
            try:
                row = self._scorer.row(name, policy)
            except UnsettledError as failure:
                if key in FAMILIES:
                    raise
                self._notes.append(f"A row is left out. {failure}")
                continue
            if BASELINES[key].seeks_least_cost:
                require_priced_losses(self._baselines.scenario, row.report.lost_by_task)
            self._others[key].append(row)

    def _add_optimum(self) -> None:
        scorer, scenario = self._scorer, self._scorer.scenario
        optima = [scorer.optimal_row("optimal", solve(scenario, progress=scorer.tuning.progress))]
        # An allocation can beat the scenario's priority, so it must be measured against the best of both.
        policies = [seed.policy for row in self._own for seed in row.seeds or [row]]
        if isinstance(scenario, Scenario) and not scorer.integrates and self._allocates(policies, scenario):
            joint = solve(scenario, allocation="optimal", progress=scorer.tuning.progress)
            optima.insert(0, scorer.optimal_row(_JOINT_OPTIMUM, joint))
        self._reference = optima[0]
        if "optimal" in self._keys:
            self._others["optimal"] = optima

    def _allocates(self, policies: list[PolicyLike], scenario: Scenario) -> bool:
        return self._allocation is not None or any(
            Adapter(one, scenario).has_own_allocation for one in policies
        )

    def _add_allocation_rows(self, allocation: AllocationLike) -> None:
        scorer = self._scorer
        best = solve(self._baselines.scenario, allocation=allocation, progress=scorer.tuning.progress)
        self._own.append(scorer.optimal_row("allocation, best admission", best))
        self._own.append(
            scorer.row("allocation, single threshold", self._baselines.policy("single"), True, allocation)
        )

    @contextmanager
    def _blaming(self, name: str, misfit: type[InputError] = MisfitError) -> Iterator[None]:
        try:
            yield
        except (PolicyError, misfit) as failure:
            if not (self._passes_over_misfits and isinstance(failure, MisfitError | misfit)):
                raise type(failure)(f"{name}: {failure}") from failure.__cause__
            self._notes.append(f"{name} is left out of {self._scorer.scenario.name}: {failure}")

    def _table(self) -> Comparison:
        optima, *others = self._others.values()
        rows = [*optima, *self._own, *(row for group in others for row in group)]
        return Comparison(self._scorer.scenario, rows, self._reference, self._notes, self._scorer.settings)
