"""Models beside the model checker Storm: a tandem queue, and a ring in which few states can be reached."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import stormpy
from stormpy.environments import EquationSolverType, NativeLinearEquationSolverMethod
from timing import Line, at_least, in_turn, require_agreement, seconds

from volconv_gym import baselines
from volconv_gym.models import Model

CAP, CUSTOMERS, TOLERANCE = 255, 30, 1e-5
# Storm's default is sound, and takes far longer than any of these.
SETTINGS = {
    "GMRES": (EquationSolverType.GMMXX, None),
    "Eigen": (EquationSolverType.EIGEN, None),
    "Gauss-Seidel": (EquationSolverType.NATIVE, NativeLinearEquationSolverMethod.GAUSS_SEIDEL),
    "SOR": (EquationSolverType.NATIVE, NativeLinearEquationSolverMethod.SOR),
}


def tandem() -> Model:
    """The tandem queue of Hermanns, Meyer-Kayser and Siegle (1999). A first service may have a second phase."""
    model = Model({"first": CAP, "phase": 1, "second": CAP})
    model.event("arrive", 4 * CAP, {"first": 1})
    model.event("pass on", 1.8 * (model["phase"] == 0), {"first": -1, "second": 1})
    model.event("take longer", 0.2 * (model["first"] > 0), {"phase": 1})
    model.event("pass on late", 2, {"first": -1, "second": 1, "phase": -1})
    model.event("leave", 4, {"second": -1})
    model.cost("customers", model["first"] + model["second"])
    return model


TANDEM = f"""ctmc
module tandem
  first: [0..{CAP}]; phase: [0..1]; second: [0..{CAP}];
  <> first<{CAP} -> {4 * CAP}: (first'=first+1);
  <> first>0 & phase=0 & second<{CAP} -> 1.8: (first'=first-1) & (second'=second+1);
  <> first>0 & phase=0 -> 0.2: (phase'=1);
  <> first>0 & phase=1 & second<{CAP} -> 2: (first'=first-1) & (second'=second+1) & (phase'=0);
  <> second>0 -> 4: (second'=second-1);
endmodule
rewards true: first+second; endrewards
"""


def ring() -> Model:
    """The same customers go round four desks, so the counts always have the same sum."""
    model = Model(dict.fromkeys("abcd", CUSTOMERS), start={"a": CUSTOMERS})
    for desk, following, rate in zip("abcd", "bcda", (4, 5, 6, 7), strict=True):
        model.event(f"leave {desk}", rate, {desk: -1, following: 1})
    model.cost("first desk", model["a"])
    return model


RING = f"""ctmc
module ring
  a: [0..{CUSTOMERS}] init {CUSTOMERS}; b: [0..{CUSTOMERS}]; c: [0..{CUSTOMERS}]; d: [0..{CUSTOMERS}];
  <> a>0 -> 4: (a'=a-1) & (b'=b+1);
  <> b>0 -> 5: (b'=b-1) & (c'=c+1);
  <> c>0 -> 6: (c'=c-1) & (d'=d+1);
  <> d>0 -> 7: (d'=d-1) & (a'=a+1);
endmodule
rewards true: a; endrewards
"""


def storm_cost(path: Path, setting: str) -> float:
    solver, method = SETTINGS[setting]
    environment = stormpy.Environment()
    environment.solver().set_linear_equation_solver_type(solver)
    if method is not None:
        environment.solver().native().method = method
    program = stormpy.parse_prism_program(path)
    properties = stormpy.parse_properties("R=? [LRA]", program)
    chain = stormpy.build_model(program, properties)
    result = stormpy.model_checking(chain, properties[0], only_initial_states=True, environment=environment)
    return float(result.get_value(chain.initial_states[0]))


def beside_storm(build: Callable[[], Model], program: str, rounds: int) -> tuple[str, str, float]:
    """Our time, Storm's at its quickest setting that gives the right cost, and how many times as fast we are."""

    def our_cost() -> float:
        return baselines.solve(build(), progress=False).cost

    with TemporaryDirectory() as folder:
        path = Path(folder) / "model.sm"
        path.write_text(program)
        cost, answers = our_cost(), {setting: storm_cost(path, setting) for setting in SETTINGS}
        require_agreement("Storm", cost, answers["GMRES"], TOLERANCE * cost)
        timers = {
            setting: partial(seconds, partial(storm_cost, path, setting))
            for setting, answer in answers.items()
            if abs(answer - cost) <= TOLERANCE * cost
        }
        best = min(timers, key=lambda setting: timers[setting]())
        pair = in_turn(partial(seconds, our_cost), timers[best], rounds)
    return f"{pair.first:.2f} s", f"Storm ({best}), {pair.second:.2f} s", pair.ratio


def measure(rounds: int) -> Iterator[Line]:
    ours, theirs, ratio = beside_storm(tandem, TANDEM, rounds)
    yield Line("`solve`, a tandem queue, 0.13M states", ours, theirs, *at_least(ratio, 2))
    # This line has no target: Storm builds only the states that it can reach, and we build the whole grid.
    ours, theirs, ratio = beside_storm(ring, RING, rounds)
    yield Line("`solve`, a ring that reaches 5,456 of 0.92M states", ours, theirs, f"{ratio:.2g}×")
