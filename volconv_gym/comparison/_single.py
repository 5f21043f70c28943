"""One result, such as an optimum or a tuned rule, as plain data and in words."""

from typing import Any

from volconv_gym._display import Part, document
from volconv_gym._support.progress import tracked
from volconv_gym.baselines import (
    Solution,
    UnpricedError,
    describe_bracket,
    lower_bound,
    solve,
    stored_bracket,
)
from volconv_gym.comparison._results import problem_data, row_data
from volconv_gym.comparison._rows import ComparisonRows, Row
from volconv_gym.comparison._text import (
    heading,
    loss_lines,
    measures_grid,
    reference_lines,
    rule_lines,
    warning_lines,
)
from volconv_gym.evaluation import Choices, PolicyLike, adapter_for, announced, exact_score
from volconv_gym.exact import count_names
from volconv_gym.scenario import Scenario

# The share of time with a full site from which max_on_site is said to matter.
_NOTABLY_FULL = 1e-3


def describe_solution(solution: Solution[Any], **details: Any) -> tuple[dict[str, Any], list[Part]]:
    """With its bounds, and whether the caps shape it."""
    scenario, (lower, upper) = solution.scenario, solution.bounds
    with tracked("Evaluating the optimum") as advance:
        score = exact_score(
            adapter_for(solution.policy, scenario), scenario, solution.discount_rate, None, True, advance
        )
    optimal = Row("optimal", solution.policy, announced(score.report))._at_optimum(solution)
    report, notes = optimal.report, loss_lines(scenario, optimal.report)
    if_no_notes = []
    if isinstance(scenario, Scenario):
        notes += _full_site_lines(scenario, score.choices)
        details["lost_share"] = report.lost_share
        if_no_notes = [f"Customers lost at the caps: {100 * report.lost_share:.2g}%."]
    data = document(
        "solution",
        cost=solution.cost,
        bounds=[lower, upper],
        caps_shape_answer=bool(notes),
        discount_rate=solution.discount_rate,
        **details,
        report=report.to_dict(),
        **problem_data(scenario),
    )
    return data, [
        heading(scenario, report, solution.discount_rate),
        measures_grid(scenario, [optimal]),
        "",
        f"The optimal cost lies between {lower:.10g} and {upper:.10g}.",
        *(notes or if_no_notes),
        *warning_lines([optimal]),
    ]


def _full_site_lines(scenario: Scenario, choices: Choices | None) -> list[str]:
    if choices is None or not scenario.volunteers.max_on_site:
        return []
    on_site = sum(choices.counts[crew] for crew in count_names(scenario).crews)
    full = choices.time[on_site >= scenario.volunteers.max_on_site].sum()
    if full <= _NOTABLY_FULL:
        return []
    return [
        f"The caps affect this answer: the site is full {100 * full:.3g}% of the time.",
        "Raise max_on_site to see how much that matters.",
    ]


def describe_stored_bracket(scenario: Scenario) -> tuple[dict[str, Any], list[Part]] | None:
    """For a scenario whose optimum is not known, but comes with the package between two bounds."""
    if (stored := stored_bracket(scenario)) is None:
        return None
    bound, upper = lower_bound(scenario), (stored["policy_cost"], stored["policy_stderr"])
    data = document(
        "bracket",
        bounds=[bound.cost, upper[0]],
        stderr=[bound.stderr, upper[1]],
        max_on_site=bound.max_on_site,
        scenario=scenario.to_dict(),
    )
    where = f'In Python, that policy is baselines.pretrained("regret", "{stored["preset"]}").'
    return data, [describe_bracket(bound, *upper), where]


def describe_policy(
    kind: str, name: str, policy: PolicyLike, report: Any, **details: Any
) -> tuple[dict[str, Any], list[Part]]:
    """A policy's score, with its gap if the score is exact or a lower bound is stored."""
    scenario, row, table = report._problem[0], Row(name, policy, report), None
    remarks = []
    if report.exact:
        try:
            best = solve(scenario)
        except UnpricedError as refusal:
            remarks += ["The optimum is left out:", str(refusal)]
        else:
            optimal = Row("optimal", best.policy, best.report)._at_optimum(best)
            table = ComparisonRows(scenario, [optimal, row], optimal, (), {"method": "exact"})
    elif isinstance(scenario, Scenario) and stored_bracket(scenario):
        table = ComparisonRows(scenario, [row], lower_bound(scenario), (), {"method": "simulated"})
        remarks += reference_lines(table)
    if table is not None:
        row = table[name]
    data = document(
        kind,
        **row_data(row, "row" if table is None else table._yardstick),
        **details,
        **problem_data(scenario),
    )
    grid = measures_grid(scenario, [row] if table is None else list(table.values()), table)
    return data, [heading(scenario, report), grid, "", *rule_lines([row]), *remarks, *warning_lines([row])]
