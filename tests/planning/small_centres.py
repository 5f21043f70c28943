"""Small centres to plan for, and the sheet as a parser sees it."""

from html.parser import HTMLParser

import volconv_gym as vc


def exponential(mean):
    return {"distribution": "exponential", "mean": mean}


DESK = {
    "name": "desk",
    "arrival_rate": 8,
    "service_rate": 4,
    "patience": exponential(1),
    "target_wait": "10 min",
}


VOLUNTEERS = {"arrival_rate": 5, "stay": exponential(1.5)}


PASSERS_BY = {"arrival_rate": 2, "stay": exponential(1e-4)}


QUICK = {"effort": 0.05, "jobs": 1}


def centre(*tasks, volunteers=VOLUNTEERS, **top):
    return vc.load_scenario(
        {"tasks": [DESK | task for task in tasks or [{}]], "volunteers": volunteers, **top}
    )


def day(hours=3, **top):
    rate = {"from_hour": [0, 1, 2], "rate": [3, 14, 6]}
    return centre({"arrival_rate": rate, "closing_cost": 1}, horizon=hours, **top)


class Sheet(HTMLParser):
    def __init__(self, plan, folder):
        super().__init__()
        self.tags, self.attributes, self.texts = set(), set(), []
        plan.save(folder / "plan.html", overwrite=True)
        self.source = (folder / "plan.html").read_text(encoding="utf-8")
        self.feed(self.source.partition("</style>")[2])
        self.text = " ".join(" ".join(self.texts).split())
        self.door_page, _, self.manager_page = self.text.partition("For the manager")
        self.door_source = self.source.partition('<section id="manager">')[0].partition("</style>")[2]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.attributes |= {name for name, _ in attributes}

    def handle_data(self, data):
        self.texts.append(data)


def varying_day(sd=0.6, **top):
    rate = {"from_hour": [0, 1, 2], "rate": [20, 40, 25]}
    helpers = VOLUNTEERS | {"arrival_rate": 20, "holding_cost": 1}
    task = {"arrival_rate": rate, "closing_cost": 1, "waiting_cost": 4}
    return centre(task, volunteers=helpers, horizon=3, opens="09:00", staff=2, day_variation=sd, **top)


def words(plan):
    """The printout without its line breaks."""
    return " ".join(repr(plan).split())
