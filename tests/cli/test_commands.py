"""The ``volconv`` command. The commands of fitting, planning and the suite are tested with those layers."""

import csv
import json
import re
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest
from matplotlib.image import imread
from typer.testing import CliRunner

import volconv_gym as vc
from volconv_gym._support.files import claimed
from volconv_gym.cli._app import app
from volconv_gym.comparison import _compare
from volconv_gym.scenario._load import PRESETS
from volconv_gym.scenario._model import Scenario
from volconv_gym.scenario._tables import Stock, Task, Volunteers

TINY = ["--set", "tasks.0.max_queue=4", "--set", "tasks.1.max_queue=2", "--set", "volunteers.max_on_site=4"]
QUICK = ["--hours", "600", "--replications", "8", "--effort", "0.02"]
RULES = """
print("chatter")
def nine(obs):
    return obs[-2] < 9
def broken(obs):
    return obs[17]
def make(scenario):
    from volconv_gym import baselines
    return baselines.Threshold(scenario, 12)
def greedy(queues, volunteers):
    return [1, 1]
def slow_first(queues, volunteers):
    slow = min(queues[1], volunteers)
    return min(queues[0], volunteers - slow), slow
"""


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rules.py").write_text(RULES)
    Path("results.json").write_text("{}")


def run(*arguments, code=0):
    result = CliRunner().invoke(app, list(arguments), catch_exceptions=False)
    assert result.exit_code == code, result.stderr
    return result


def data(*arguments):
    return json.loads(run(*arguments, "--json").stdout)


@pytest.mark.slow
def test_a_rule_tuned_on_study2_gets_its_gap_to_the_bound():
    found = data("tune", "study2", "--effort", "0.02")
    assert found["percent_above_bound"] == pytest.approx(100 * (found["cost"] / 0.78422 - 1), abs=0.01)


def rows_of(comparison):
    return {row["policy"]: row for row in comparison["rows"]}


def test_compare_study1():
    printed = data("compare", "study1", "--policy", "rules.py:nine", "--seed", "7")
    rows, folder = rows_of(printed), Path("volconv-results/study1")
    rules = ["best single threshold", "best two thresholds", "best with ceilings"]
    assert list(rows) == [
        "optimal",
        "rules.py:nine",
        "PPO, shipped",
        "DQN, shipped",
        *rules,
        "stability rule",
        "admit all",
    ]
    assert [rows[name]["cost"] for name in ("optimal", "rules.py:nine", "admit all")] == pytest.approx(
        [11.78134028, 11.82998539, 13.34952766]
    )
    gaps = [rows[name]["percent_above_optimal"] for name in rules]
    assert pytest.approx(0.4129, abs=1e-4) == gaps[0] > gaps[1] > gaps[2] > 0
    assert json.loads((folder / "results.json").read_text()) == printed
    assert (printed["version"], printed["seed"], vc.load_scenario(printed["scenario"])) == (
        1,
        7,
        vc.load_scenario("study1"),
    )
    saved = list(csv.DictReader((folder / "results.csv").read_text().splitlines()))
    assert [float(line["waiting_time[slow]"]) for line in saved] == [
        row["waiting_time"][1] for row in rows.values()
    ]
    assert saved[0]["seed"] == "7"
    assert f"volconv-gym=={vc.__version__}" in saved[0]["versions"]
    assert imread(folder / "figure.png").std() > 0.05


@pytest.mark.slow
def test_compare_study2_simulates_and_pairs():
    Path("eight.py").write_text("def admit(obs):\n    return obs[2] + obs[3] <= 8")
    arguments = ["compare", "study2", "--policy", "eight.py:admit", "--no-shipped", *QUICK]
    printed = data(*arguments)
    rows = rows_of(printed)
    assert (printed["method"], rows["eight.py:admit"]["unstable"], rows["eight.py:admit"]["cost"]) == (
        "simulated",
        True,
        None,
    )
    assert 0 < rows["admit all"]["difference"]["low"] < rows["admit all"]["difference"]["high"]
    assert "unstable" in run(*arguments).stdout


@pytest.mark.slow
def test_compare_picks_its_reference_among_stored_rules():
    """At the default effort, the only rows that are made here take no search."""
    rows = rows_of(
        data("compare", "study1", "--simulate", "--no-shipped", "--hours", "100", "--replications", "2")
    )
    assert rows["best with ceilings"]["gap"] == 0


@pytest.mark.parametrize("method", [[], ["--simulate", "--effort", "0.02", "--replications", "50"]])
@pytest.mark.slow
def test_compare_a_day(method):
    rows = rows_of(data("compare", "surge", *TINY, "--set", "horizon=5", "--out", "day", *method))
    assert {
        "best schedule",
        "best single threshold",
        "threshold per period",
        "PPO, shipped for the preset",
    } < rows.keys()
    assert [rule["from_hour"] for rule in rows["threshold per period"]["rules"]] == [0, 3, 4]
    assert imread("day/figure.png").std() > 0.05


@pytest.mark.slow
def test_the_suite_scores_a_factory_and_passes_over_a_misfit(monkeypatch):
    shrunk = {"tasks.0.max_queue": 5, "tasks.1.max_queue": 2}
    few = {f"tasks.{task}.max_crew": 3 for task in range(3)}
    monkeypatch.setattr(
        _compare,
        "load_scenario",
        lambda name: vc.load_scenario(
            name, {} if name in ("study2", "county") else shrunk | (few if name == "shelter" else {})
        ),
    )
    vc.baselines.pretrained("ppo", "study1").save("agent.npz")
    printed = data(
        "compare", "--suite", "--factory", "rules.py:make", "--policy", "agent.npz", "--no-shipped", *QUICK
    )
    found = {entry["scenario"]["name"]: rows_of(entry) for entry in printed["comparisons"]}
    assert tuple(found) == vc.suite.PRESETS
    assert [rows.get("rules.py:make", {}).get("rule") for rows in found.values()] == [{"limit": 12}] * 7 + [
        None
    ] * 3
    assert all(
        rows.keys() & {"best with ceilings", "best schedule", "best crew targets"} for rows in found.values()
    )
    assert [name for name, rows in found.items() if "agent.npz" not in rows] == [
        "three_tasks",
        *PRESETS[7:10],
    ]


@pytest.mark.slow
def test_names_stay_text_and_results_are_never_overwritten_unasked():
    names = ["--set", "name==1+1", "--set", 'tasks.0.name="[bold]"', "--set", "tasks.1.name=$x^$"]
    table = run("compare", "study1", *TINY, *names).stdout
    assert all(name in table for name in ("=1+1", "[bold]", "$x^$"))
    saved = Path("volconv-results/1_1/results.csv")
    assert saved.read_text().splitlines()[1].startswith("'=1+1,")
    saved.write_text("precious")
    run("compare", "study1", *TINY, *names)
    assert Path("volconv-results/1_1-2/figure.png").exists()
    assert "--overwrite" in run("compare", "study1", "--out", str(saved.parent), code=2).stderr
    assert saved.read_text() == "precious"
    run("compare", "study1", *TINY, "--out", str(saved.parent), "--overwrite")
    assert saved.read_text().startswith("scenario,")


@pytest.mark.slow
def test_results_are_replaced_all_or_nothing(monkeypatch):
    run("compare", "study1", *TINY, "--out", "out")
    before, replace = {path: path.read_bytes() for path in Path("out").iterdir()}, Path.replace

    def unless_open_in_excel(source, target):
        if target == Path("out/results.csv"):
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", unless_open_in_excel)
    message = run("compare", "study1", *TINY, "--seed", "5", "--out", "out", "--overwrite", code=2).stderr
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before
    assert re.search(
        "cannot replace out.results.csv.*close it. The new results are in volconv-results.out", message
    )
    assert json.loads(Path("volconv-results/out/results.json").read_text())["seed"] == 5


def test_files_of_one_name_get_distinct_rows_and_their_own_neighbours():
    for folder, limit in (("a", 1), ("b", 3)):
        Path(folder).mkdir()
        Path(folder, "my_limit.py").write_text(f"LIMIT = {limit}")
        Path(folder, "rules.py").write_text(
            "import my_limit\ndef admit(obs):\n    return obs[2] < my_limit.LIMIT"
        )
    files = [part for folder in "aba" for part in ("--policy", f"{folder}/rules.py:admit")]
    printed = data("compare", "study1", *TINY, *files)
    rows = printed["rows"][1:4]
    assert [row["policy"] for row in rows] == ["a/rules.py:admit", "b/rules.py:admit", "a/rules.py:admit (2)"]
    rules = [vc.baselines.Threshold(printed["scenario"], limit) for limit in (1, 3, 1)]
    assert [row["cost"] for row in rows] == [vc.evaluate(rule, printed["scenario"]).cost for rule in rules]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("return undefined", "bad.py, line 2: NameError"),
        ("return lambda obs: 1 / 0", "ZeroDivisionError"),
        ("return lambda obs: None", "returned None"),
        ("return None", "a policy is an object"),
        ("import volconv_gym; volconv_gym.load_scenario('typo')", "fits no preset"),
    ],
)
def test_a_bug_in_a_factory_fails_the_suite(body, message):
    Path("bad.py").write_text(f"def make(scenario):\n    {body}")
    assert (
        message
        in run(
            "compare", "--suite", "--factory", "bad.py:make", "--baselines", "none", "--simulate", code=2
        ).stderr
    )


def test_notes_are_shown_and_saved():
    Path("trap.py").write_text("def admit(obs):\n    return obs[:3].tolist() != [4, 2, 0]")
    shown = run("compare", "study1", *TINY, "--policy", "trap.py:admit", "--out", "out").stdout
    assert "Warning (trap.py:admit): The policy gets trapped" in shown
    (note,) = rows_of(json.loads(Path("out/results.json").read_text()))["trap.py:admit"]["notes"]
    saved = {
        line["policy"]: line["notes"]
        for line in csv.DictReader(Path("out/results.csv").read_text().splitlines())
    }
    assert (saved["trap.py:admit"], saved["admit all"]) == (note, "")
    assert "Warning: tasks.quick.arrival_rate" in run("solve", "surge", *TINY, "--set", "horizon=5").stdout


def test_an_allocation_and_a_choice_of_baselines():
    flags = [
        "--allocation",
        "rules.py:slow_first",
        "--baselines",
        "optimal,admit_all,single",
        "--skip",
        "single",
    ]
    rows = rows_of(data("compare", "study1", "--policy", "rules.py:nine", *flags))
    assert {name: row["cost"] for name, row in rows.items()} == pytest.approx(
        {
            "optimal, allocation too": 11.76971933,
            "optimal": 11.78134028,
            "rules.py:nine": 11.96385823,
            "admit all": 13.34952766,
        }
    )


def test_an_interrupted_comparison_keeps_its_rows_and_replaces_no_results():
    Path("stop.py").write_text("def now(obs):\n    raise KeyboardInterrupt")
    run("compare", "study1", *TINY, "--baselines", "admit_all", "--out", "out")
    before = Path("out/results.json").read_text()
    policies = ["--policy", "rules.py:nine", "--policy", "stop.py:now"]
    shown = run("compare", "study1", *TINY, *policies, "--out", "out", "--overwrite", code=130).stdout
    assert all(text in shown for text in ("rules.py:nine", "interrupted"))
    assert list(rows_of(json.loads(Path("volconv-results/study1/results.json").read_text()))) == [
        "rules.py:nine"
    ]
    assert Path("out/results.json").read_text() == before


def test_all_costs_zero():
    free = [
        part
        for field in ("tasks.0", "tasks.1", "volunteers")
        for part in ("--set", f"{field}.holding_cost=0")
    ]
    assert {row["percent_above_optimal"] for row in data("compare", "study1", *TINY, *free)["rows"]} == {0}


def test_giving_up_for_free_is_refused():
    impatient = ["solve", "study1", "--set", "tasks.slow.patience=1"]
    assert "tasks.slow.lost_cost" in run(*impatient, "--set", "tasks.slow.lost_cost=none", code=2).stderr
    assert "optimal cost lies between" in run(*impatient).stdout


def test_solve():
    first = data("solve", "study1", "--set", "priority=[slow, quick]")
    assert first == data("solve", "study1", "--set", 'priority=["slow", "quick"]')
    assert first["cost"] == pytest.approx(11.88353071)
    assert "Raise max_queue" in run("solve", "study1").stdout
    wide = ["solve", "study1", "--set", "tasks.quick.max_queue=80", "--set", "tasks.slow.max_queue=40"]
    assert "caps affect" not in run(*wide).stdout
    assert "Raise max_on_site" in run(*wide, "--set", "volunteers.holding_cost=0").stdout


def test_tune():
    assert data("tune", "study1")["rule"] == {"limit": 9}
    assert "played no part" in run("tune", "study2", "--effort", "0.02").stdout


@pytest.mark.slow
@pytest.mark.parametrize(("algorithm", "file"), [("ppo", "a.zip"), ("dqn", "a.zip"), ("ppo", "a.npz")])
def test_a_trained_agent_comes_back_through_compare(algorithm, file):
    trained = data("train", "study1", *TINY, "--algorithm", algorithm, "--steps", "2000", "--out", file)
    rows = rows_of(
        data("compare", "study1", *TINY, "--policy", file, "--train", algorithm, "--steps", "2000")
    )
    assert rows[file]["cost"] == rows[f"{algorithm.upper()}, trained now"]["cost"] == trained["cost"]
    run("train", "study1", "--out", file, code=2)


@pytest.mark.slow
def test_training_outlives_the_pipe_that_watched_it():
    command = [
        sys.executable,
        "-m",
        "volconv_gym",
        "train",
        "study1",
        *TINY,
        "--steps",
        "1",
        "--out",
        "a.zip",
    ]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as child:
        child.stderr.close()
    assert (child.returncode, Path("a.zip").exists()) == (0, True)


@pytest.mark.slow
def test_every_command_claims_its_place_at_the_start():
    Path("meanwhile.py").write_text(
        "import subprocess, sys\n"
        "def make(scenario):\n"
        "    flags = 'compare study1 --baselines admit_all'.split()\n"
        "    subprocess.run([sys.executable, '-m', 'volconv_gym', *flags], check=True, capture_output=True)\n"
        "    return lambda obs: 1\n"
    )
    run("compare", "study1", "--factory", "meanwhile.py:make", "--baselines", "none")
    saved = [json.loads(path.read_text()) for path in sorted(Path().glob("volconv-results/*/results.json"))]
    assert [list(rows_of(one)) for one in saved] == [["meanwhile.py:make"], ["admit all"]]
    with ThreadPoolExecutor() as elsewhere, claimed(Path("a.zip")):
        refused = elsewhere.submit(run, "train", "study1", "--out", "a.zip", "--overwrite", code=2).result()
    assert ("another command" in refused.stderr, list(Path().rglob("*.lock"))) == (True, [])


def explained_keys(text):
    """The keys that the comments explain: at the top, and then in each table that has any."""
    tables = re.split(r"^# (?:At the top|In .*\])$", text, flags=re.MULTILINE)[1:]
    return [set(re.findall(r"^#   (\w+)  +\S", table, re.MULTILINE)) for table in tables]


def test_every_key_of_the_format_is_explained():
    top, *tables = (set(table.model_fields) for table in (Scenario, Task, Stock, Volunteers))
    text = run("scenarios", "--keys").stdout
    assert explained_keys(text) == [top - {"tasks", "stock", "volunteers"}, *tables]
    with_preset = run("scenarios", "study1", "--keys").stdout
    assert with_preset.endswith(text)
    assert vc.load_scenario(tomllib.loads(with_preset)) == vc.load_scenario("study1")


@pytest.mark.parametrize("name", PRESETS)
def test_a_printed_preset_loads_back_and_explains_only_its_own_keys(name):
    text = run("scenarios", name).stdout
    Path("mine.toml").write_text(text)
    assert vc.load_scenario("mine.toml") == vc.load_scenario(name)
    top = tomllib.loads(text)
    tables = [set().union(*top.pop("tasks")), top.pop("stock", {}), top.pop("volunteers")]
    assert explained_keys(text) == [set(table) for table in (top, *tables) if table]
    assert "volconv scenarios --keys" in text
    assert name in run("scenarios").stdout


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("compare", "give either a scenario"),
        ("compare study1 --suite", "give either a scenario"),
        ("solve studdy1", "Did you mean 'study1'"),
        ("solve study2 --set tasks.quick.arrival_rate=80", "needs an exact scenario"),
        ("solve study1 --set horizon", "KEY=VALUE"),
        ("solve study1 --set volunteers.stay.mean=nan", "volunteers.stay.mean"),
        ("solve study1 --discount-rate nan", "discount_rate"),
        ("compare study1 --set tasks.0.max_queue=900000000", "use simulate"),
        ("compare study1 --hours 100", "--simulate"),
        ("compare study1 --baselines singel", "Did you mean 'single'"),
        ("compare study1 --baselines schedule", "does not apply"),
        ("compare study1 --allocation rules.py:greedy", "queues [0, 0] and 0 volunteers"),
        ("compare study1 --allocation rules.py:nine", "is given (queues, volunteers)"),
        ("compare study1 --allocation rules.py:slow_first --simulate", "only be scored exactly"),
        ("tune study1 --family schedule", "needs a horizon"),
        ("compare study1 --steps 100", "--train"),
        ("compare study2 --set volunteers.arrival_rate=0.1", "admitting everyone keeps"),
        ("compare study1 --policy rules.py", "rules.py:admit"),
        ("compare study1 --policy rules.py:nien", "Did you mean 'nine'"),
        ("compare study1 --policy rules.py:broken", "rules.py, line 6: IndexError"),
        ("compare study1 --policy rules.py:make", "--factory"),
        ("compare study1 --policy gone.zip", "no file"),
        ("compare study1 --policy results.json", "results.json is not a policy"),
        ("compare study1 --out rules.py/x", "cannot write"),
        ("train study1 --out agent.pt", ".zip"),
        ("scenarios surg", "Did you mean 'surge'"),
        ("solve", "Missing argument"),
        ("new-sites", "Missing argument"),
    ],
)
def test_a_mistake_exits_2_with_a_plain_message(arguments, message):
    result = run(*arguments.split(), code=2)
    assert (result.stdout, message in result.stderr) == ("", True), result.stderr
    assert not Path("volconv-results").exists()
