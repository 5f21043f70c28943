"""Store what a release offers and writes, so that test_released_versions.py can hold later code to it.

Run it once for each release, with that release first on the path:

    git archive COMMIT | tar -x -C FOLDER
    PYTHONPATH=FOLDER python tests/released/record.py tests/released/COMMIT

Each release has a folder of the files that it stored. The documented names and the envs' spaces only grow, so the
newest release's stand for all.
"""

import inspect
import json
import re
import subprocess
import sys
import tomllib
from pathlib import Path

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym import baselines, models, suite, training, wrappers
from volconv_gym.cli._app import app

PAGES = (Path(vc.__file__).parents[1] / "docs").rglob("*.md")
MANUAL = {word for page in PAGES for word in re.findall(r"\w+", page.read_text("utf-8"))}
# Users get these from the package, and never make one.
RESULTS = ("Report", "Solution", "LowerBound", "Results", "Run", "Reference", "SiteScore")
SCENARIO = """\
version = 1
name = "stored"
priority = ["b", "a"]

[[tasks]]
name = "a"
arrival_rate = 3
service_rate = 2
holding_cost = 1
waiting_cost = 0.5
max_queue = 5

[[tasks]]
name = "b"
arrival_rate = 1
service_rate = 3
holding_cost = 2
max_queue = 3

[volunteers]
arrival_rate = 1.5
batch_weights = [3, 0, 1]
stay = { distribution = "exponential", mean = 2 }
holding_cost = 0.8
idle_cost = 0.6
rejection_cost = 0.3
max_on_site = 5
"""
ASSIGNED = (
    SCENARIO.replace("version = 1", "version = 2")
    .replace('priority = ["b", "a"]', "assigned = true")
    .replace("max_queue = 5", "max_queue = 5\npatience = 0.7\nlost_cost = 2\nmax_crew = 4")
    .replace(
        "max_queue = 3", 'max_queue = 3\nmax_crew = 2\nstay = { distribution = "exponential", mean = 3 }'
    )
)
CENTRE = """\
version = 3
name = "stored centre"
opens = "09:30"
horizon = "3 h"
staff = { from_hour = ["09:30", "11:00"], count = [2, 1] }

[[tasks]]
name = "a"
arrival_rate = { from_hour = [0, 1], rate = [12, 20] }
work = { distribution = "lognormal", mean = "8 min", sd = "3 min" }
patience = "40 min"
target_wait = "10 min"
waiting_cost = 4
closing_cost = 1

[volunteers]
arrival_rate = 3
batch_weights = [3, 1]
stay = { distribution = "gamma", mean = 1.5, sd = 0.5 }
briefing = "15 min"
holding_cost = 1
"""
STOCK = (
    SCENARIO.replace("version = 1", "version = 5")
    .replace("[[tasks]]", "[stock]\nmax_items = 4\nat_opening = 2\nholding_cost = 0.1\n\n[[tasks]]", 1)
    .replace("max_queue = 5", "max_queue = 5\nuses = 1\nmean_bunch = 2\nlost_cost = 3")
    .replace("max_queue = 3", "max_queue = 3\nmakes = 3\nusable = 0.8")
)
IMPATIENT = vc.load_scenario("study2", {"tasks.quick.patience": 0.5, "tasks.quick.lost_cost": 1}).to_dict()
ASSIGNED_CENTRE = vc.load_scenario(
    tomllib.loads(CENTRE), {"assigned": True, "collaborative": True, "staff": None, "tasks.a.staff": 1}
).to_dict()


def desk():
    """A user's own model, with an array in each kind of row."""
    model = models.Model({"line": 6, "crew": 3}, start={"crew": 1}, name="desk")
    line, crew = model["line"], model["crew"]
    model.event("arrive", 4, {"line": 1})
    model.event("serve", 3 * np.minimum(line, crew), {"line": -1})
    model.event("leave", crew / 2, {"crew": -1}, cost=0.1 * line)
    model.cost("waiting", line + crew)
    options = [
        models.Option("refuse", cost=0.2 * line),
        models.Option("admit", {"crew": 1}, allowed=line > 0),
    ]
    model.decision("door", 2, options)
    return model


VARIATIONS = {
    "VolunteerConvergenceModel-v0": [{"model": desk()}],
    "VolunteerConvergence-v0": [
        {"low_variance": True},
        {"scenario": "collaborative"},
        {"scenario": tomllib.loads(STOCK)},
    ],
    "VolunteerConvergenceWeibull-v0": [{"outlook": False}, {"scenario": IMPATIENT}],
    "VolunteerConvergenceSurge-v0": [{"scenario": "pantry"}],
    "VolunteerConvergenceUniformized-v0": [{"allocate": True}],
    "VolunteerConvergenceAssign-v0": [
        {"scenario": "county", "low_variance": True},
        {"scenario": ASSIGNED_CENTRE},
    ],
}
# The envs whose whole episodes are pinned, besides those above.
MORE_EPISODES = {
    "VolunteerConvergence-v0": [{"objective": "vector"}, {"objective": "budget", "low_variance": True}],
    "VolunteerConvergenceSurge-v0": [
        {"scenario": "flood", "objective": objective}
        for objective in ("total", "vector", "budget", "on_time")
    ],
    "VolunteerConvergenceAssign-v0": [{"objective": "budget"}, {"scenario": "shelter"}],
    "VolunteerConvergenceNewSite-v0": [{"totals": False}],
}
EPISODE_SEEDS = (0, 1, 2026)
# For the uniformized env, whose own episodes are a hundred times as long.
MOST_STEPS = 2_000
ENTRY = {"steps": 100, "seeds": [0, 1], "presets": ["light", "study2"]}
# The commands whose JSON is stored, run in the centre's folder.
PLAN = ["plan", "centre.toml", "--on-time", "80%", "--effort", "0.05"]
FIT = ["fit", "--volunteers", "sheet.csv", "--customers", "log.csv", "--base", "centre.toml"]


def learn(task):
    """The learner of the stored folder of runs."""
    env = task.make_env()
    env.reset()
    for _ in range(task.steps):
        env.step(1)
    return baselines.Threshold(task.scenario, 8 * task.seed + 3)


def parameters(function):
    """Each parameter's name, kind and default, in order."""
    return [
        [name, found.kind.name, None if found.default is found.empty else repr(found.default)]
        for name, found in inspect.signature(function).parameters.items()
        if not name.startswith("_")
    ]


def members(instance):
    """An object's documented attributes, with the parameters of those that are methods."""
    ours = [kind for kind in type(instance).__mro__ if kind.__module__.startswith("volconv_gym")]
    names = {name for space in (*map(vars, ours), getattr(instance, "__dict__", {})) for name in space}
    documented = MANUAL | set(re.findall(r"\w+", " ".join(kind.__doc__ or "" for kind in ours)))
    found = {
        name: getattr(instance, name)
        for name in sorted(names & documented)
        if not name.startswith(("_", "model_"))
    }
    return {name: parameters(value) if inspect.ismethod(value) else None for name, value in found.items()}


def env_ids():
    return [name for name in gym.registry if name.startswith("VolunteerConvergence")]


def public_surface():
    surface = {}
    for module in (vc, baselines, models, suite, training, wrappers):
        for name in module.__all__:
            value = getattr(module, name)
            is_error = isinstance(value, type) and issubclass(value, Exception)
            has_arguments = callable(value) and not is_error and name not in RESULTS
            surface[f"{module.__name__}.{name}"] = parameters(value) if has_arguments else None
    steady = {"tasks.0.arrival_rate": 30, "volunteers.arrival_rate": 4}
    day = vc.load_scenario("surge", {"horizon": 0.1, "tasks.0.max_queue": 2, **steady})
    best = baselines.solve("light")
    table, results = vc.compare(day, baselines=["schedule"]), suite.published()[0]
    centre = vc.load_scenario(tomllib.loads(CENTRE))
    sheet, log = vc.records(baselines.admit_all(centre), centre, days=10)
    fitted = vc.fit(volunteers=sheet, customers=log, base=centre)
    returned = {
        "plan": vc.plan(centre, 0.5, effort=0.01),
        "dataset": vc.collect(best.policy, "light", 1, max_episode_steps=2),
        "step values": vc.values(best.policy, "light", 0.9),
        "budget solution": (within := baselines.solve_within(tomllib.loads(SCENARIO), 2.5)),
        "randomized policy": within.policy,
        "frontier": baselines.frontier(tomllib.loads(SCENARIO)),
        "fitted": fitted,
        "fitted number": fitted.estimates["volunteers.stay.mean"],
        "site score": suite.load_new_sites()[0],
        "outlook rule": baselines.OutlookRule("study2", 10, 0.8, 1),
        "comparison": table,
        "row": table["best schedule"],
        "profile": table["best schedule"].profile,
        "schedule": table["best schedule"].policy,
        "lower bound": baselines.lower_bound("warehouse"),
        "crew targets": baselines.admit_all("warehouse"),
        "largest demand": baselines.LargestDemand("warehouse", 9),
        "suite results": results,
        "suite run": results.runs[0],
        "suite task": suite.Task("light", 0, 1),
        "suite reference": suite.reference("light"),
        "scenario": best.scenario,
        "task": best.scenario.tasks[0],
        "volunteers": best.scenario.volunteers,
        "solution": best,
        "optimal policy": best.policy,
        "optimal policy of a day": baselines.solve(day).policy,
        "report": best.report,
        "difference": best.report.difference(best.report),
        "threshold": baselines.admit_all("light"),
        "threshold per period": baselines.tune_per_period(day),
        "network": baselines.pretrained("ppo"),
        "model": desk(),
        "solution of a model": (solved := baselines.solve(desk())),
        "report of a model": solved.report,
        "exact model": gym.make("VolunteerConvergenceUniformized-v0").unwrapped.exact_model(),
    }
    for env_id in env_ids():
        env = returned[env_id] = gym.make(env_id).unwrapped
        env.reset(seed=0)  # a new site has no scenario before that
        surface[f"gym.make({env_id})"] = parameters(type(env))
        if gym.spec(env_id).vector_entry_point:
            surface[f"gym.make_vec({env_id})"] = parameters(type(gym.make_vec(env_id, 1)))
    for label, instance in returned.items():
        surface |= {f"{label}: {name}": value for name, value in members(instance).items()}
    for command in (info.name or info.callback.__name__ for info in app.registered_commands):
        usage = CliRunner().invoke(app, [command, "--help"]).stdout
        for flag, choices in re.findall(r"^  (--[\w-]+)(?: [<\[]?(\w+\|[\w|]+))?", usage, re.M):
            surface |= dict.fromkeys(
                f"volconv {command} {flag} {end}".strip() for end in ("", *choices.split("|"))
            )
        surface |= dict.fromkeys(f"volconv {command} {flag}" for flag in re.findall(r"--no-[\w-]+", usage))
    return surface


def trajectory(env, steps=40):
    record = [env.reset(seed=7)[0].tolist()]
    for step in range(steps):
        actions = int(env.action_space.n)
        action = step % actions if actions % 2 else (step % 3 > 0) + 2 * (step % (actions // 2))
        observation, reward, terminated, truncated, info = env.step(action)
        ends = [float(terminated), float(truncated)]
        record.append([*observation.tolist(), reward, *ends, info["cost"], info["hours"]])
        if terminated or truncated:
            record.append(env.reset()[0].tolist())
    return record


def episode_sums(env, seed):
    """A whole episode under random actions, as sums in which each step has its own weight."""
    rng, rows = np.random.default_rng(seed), []
    env.reset(seed=seed)
    for _ in range(MOST_STEPS):
        observation, reward, terminated, truncated, info = env.step(rng.integers(env.action_space.n))
        rows.append(np.hstack([observation, reward, terminated, truncated, info["cost"], info["hours"]]))
        if terminated or truncated:
            break
    return [len(rows), *(rng.random(len(rows)) @ np.array(rows, np.float64)).tolist()]


def decisions(policy, scenario):
    """A policy's action in every state of a stored scenario, as a string of digits."""
    if vc.load_scenario(scenario).assigned:
        rows = [(a, b, one + two, size + 1, one, two) for a, b, size, one, two in np.ndindex(6, 4, 3, 4, 3)]
    else:
        rows = [(a, b, y, size + 1) for a, b, y, size in np.ndindex(6, 4, 6, 3)]
    return "".join(map(str, policy.predict(np.array(rows, np.float32), deterministic=True)[0]))


def write_by_line(path, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def record_site(folder, text):
    """A scenario file, agents that were trained on it, and its comparison."""
    folder.mkdir(exist_ok=True)
    scenario, policies = folder / "scenario.toml", {}
    scenario.write_text(text)
    for algorithm in ("dqn", "ppo"):
        model = training.train(algorithm, scenario, steps=100_000)
        model.save(folder / f"{algorithm}.zip")
        policies[f"{algorithm}.zip"] = {
            "decisions": decisions(model, scenario),
            "cost": vc.evaluate(model, scenario).cost,
        }
    training.export(model, scenario, folder / "weights.npz")
    write_by_line(folder / "policies.json", policies | {"weights.npz": policies["ppo.zip"]})
    volconv(folder, "compare", "scenario.toml", "--out", ".")
    (folder / "figure.png").unlink()


def volconv(folder, *arguments):
    """What the command prints."""
    command = [sys.executable, "-m", "volconv_gym", *arguments]
    return subprocess.run(command, cwd=folder, check=True, stdout=subprocess.PIPE, text=True).stdout


def score(agent, folder):
    length = {} if folder.name == "centre" else {"hours": 100}
    return vc.simulate(agent, problem_of(folder), replications=200, **length)


def scores(folder):
    """The simulated cost of each agent that is stored in a folder."""
    agents = {
        "ppo.zip": PPO.load(folder / "ppo.zip"),
        "weights.npz": baselines.load_agent(folder / "weights.npz"),
    }
    return {name: score(agent, folder).cost for name, agent in agents.items()}


def record_agents(folder):
    """One agent as a zip and as a weight file, and what each costs."""
    folder.mkdir(exist_ok=True)
    problem = problem_of(folder)
    model = training.train("ppo", problem, steps=50_000)
    model.save(folder / "ppo.zip")
    training.export(model, problem, folder / "weights.npz")
    write_by_line(folder / "scores.json", scores(folder))


def problem_of(folder):
    """What the agents in a folder were trained on."""
    if folder.name == "model":
        return desk()
    if folder.name == "weibull":
        return "study2"
    return folder / f"{folder.name}.toml"


def record_centre(folder):
    """A real centre's file, agents that read its briefing, its plan, its records and their fit."""
    folder.mkdir()
    scenario = folder / "centre.toml"
    scenario.write_text(CENTRE)
    record_agents(folder)
    sheet, log = vc.records(baselines.admit_all(scenario), scenario, days=6)
    sheet.to_csv(folder / "sheet.csv", index=False)
    log.to_csv(folder / "log.csv", index=False)
    write_by_line(folder / "plan.json", json.loads(volconv(folder, *PLAN, "--out", "plan.html", "--json")))
    write_by_line(folder / "fit.json", json.loads(volconv(folder, *FIT, "--out", "fitted.toml", "--json")))
    (folder / "plan.html").unlink()
    (folder / "fitted.png").unlink()


def record_new_sites(folder):
    """A network for new sites, and its scores."""
    folder.mkdir()
    baselines.pretrained("regret", "new_sites").save(folder / "weights.npz")
    volconv(folder, "new-sites", "weights.npz", "--sites", "3", "--out", ".")
    (folder / "figure.png").unlink()


def record(folder):
    folder.mkdir()
    write_by_line(folder.parent / "public.json", public_surface())
    runs = {}
    for env_id in env_ids():
        for arguments in ({}, *VARIATIONS.get(env_id, ())):
            env = gym.make(env_id, **arguments)
            # A tick seldom changes anything.
            runs[env.spec.to_json()] = trajectory(env, 200 if "Uniformized" in env_id else 40)
    write_by_line(folder / "trajectories.json", runs)
    episodes = {}
    for env_id in env_ids():
        for arguments in ({}, *VARIATIONS.get(env_id, ()), *MORE_EPISODES.get(env_id, ())):
            env = gym.make(env_id, **arguments)
            episodes[env.spec.to_json()] = [episode_sums(env, seed) for seed in EPISODE_SEEDS]
    write_by_line(folder / "episodes.json", episodes)
    write_by_line(
        folder.parent / "spaces.json", {name: repr(gym.make(name).observation_space) for name in env_ids()}
    )
    record_site(folder, SCENARIO)
    record_site(folder / "assigned", ASSIGNED)
    suite.run(learn, **ENTRY, out=folder / "entry")
    record_centre(folder / "centre")
    (folder / "stock").mkdir()
    (folder / "stock/stock.toml").write_text(STOCK)
    for name in ("stock", "model", "weibull"):
        record_agents(folder / name)
    (folder / "flood.json").write_text(json.dumps(vc.load_scenario("flood").to_dict()) + "\n")
    record_new_sites(folder / "new-sites")


if __name__ == "__main__":
    record(Path(sys.argv[1]))
