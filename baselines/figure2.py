"""Draw an optimal policy that is monotone neither in the queue nor in the volunteers, like the paper's Figure 2.

The paper's parameters are in an online appendix that we could not obtain, so these are ours.
"""

import argparse
from pathlib import Path

from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

import volconv_gym as vc
from volconv_gym import baselines

SCENARIO = vc.load_scenario(
    {
        "name": "figure 2",
        "tasks": [
            {
                "name": "work",
                "arrival_rate": 20,
                "service_rate": 2,
                "holding_cost": 1,
                "max_queue": 150,
                "lost_cost": 0,
            }
        ],
        "volunteers": {
            "arrival_rate": 2,
            "stay": {"distribution": "exponential", "mean": 2},
            "holding_cost": 10,
            "max_on_site": 50,
        },
    }
)
COLOURS = {"reject": "#f6d7bd", "admit": "#1f5f99"}


def draw(best: baselines.Solution[vc.Scenario]) -> Figure:
    figure = Figure(figsize=(7, 3.8), layout="constrained")
    axes = figure.add_subplot(xlabel="customers present", ylabel="volunteers on site")
    # A full site has no decision to make.
    admits = best.policy.predict([[x, y, 1] for y in range(50) for x in range(151)])[0].reshape(50, 151)
    axes.imshow(
        admits,
        origin="lower",
        aspect="auto",
        cmap=ListedColormap(list(COLOURS.values())),
        interpolation="nearest",
    )
    axes.set_title(f"An optimal policy that is not monotone (cost {best.cost:.0f} per hour)")
    axes.legend(
        handles=[Patch(color=colour, label=name) for name, colour in COLOURS.items()], loc="upper left"
    )
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", type=Path, default=Path("figure2.png"))
    parser.add_argument("--overwrite", action="store_true", help="replace the file at --out")
    flags = parser.parse_args()
    if flags.out.exists() and not flags.overwrite:
        parser.error(f"{flags.out} already exists; add --overwrite")
    draft = flags.out.with_name(f".{flags.out.name}")
    draw(baselines.solve(SCENARIO)).savefig(draft, dpi=110)
    draft.replace(flags.out)
    print(f"Saved {flags.out}")
