"""A folder of finished runs, from which a stopped entry resumes."""

import json
from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from volconv_gym._display import document
from volconv_gym._support import InputError
from volconv_gym._support.files import check_destination, write_atomically
from volconv_gym.suite._protocol import PRESETS, VERSION
from volconv_gym.suite._provenance import Provenance
from volconv_gym.suite._results import FILES, Results, Run, read_document

_KIND = "benchmark-run"
# A preset and a seed.
Key = tuple[str, int]


class RunSettings(NamedTuple):
    """What all the runs of one folder have in common."""

    name: str
    steps: int
    deterministic: bool
    division: str
    suite_version: int = VERSION


class FinishedRun(NamedTuple):
    """A run, with the learner's source and checksums and the packages' versions at the time."""

    run: Run
    source: str
    checksums: dict[str, int]
    versions: dict[str, str]


def timestamp(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).strftime("%Y-%m-%d %H:%M UTC")


class RunFolder:
    """The finished runs. They are kept in memory and, if a ``place`` is given, in one file each."""

    def __init__(self, place: Path | None, settings: RunSettings, provenance: Provenance) -> None:
        self._place, self._settings, self._provenance = place, settings, provenance
        self.finished: dict[Key, FinishedRun] = {}
        if place is not None:
            for path in sorted(place.glob("runs/*.json")):
                self._read(path)
            if not self.finished and any((place / name).exists() for name in FILES):
                raise FileExistsError(f"{place} holds results, but no runs to resume. Choose another folder.")
            check_destination([place / name for name in FILES], overwrite=True)
        self._reused = set(self.finished)

    def _read(self, path: Path) -> None:
        data = read_document(path, _KIND)
        for key, value in self._settings._asdict().items():
            if data.get(key, value) != value:  # a file may lack the division
                raise InputError(
                    f"{self._place} holds runs with {key}={data[key]!r}, which do not mix with {key}={value!r}. "
                    "Choose another folder."
                )
        source, checksums = data.get("source", ""), data.get("checksums", {})
        if change := self._provenance.change_since(source, checksums):
            raise InputError(
                f"{path} is the run of another learner: {change} has changed since. Choose another folder, or "
                "undo the change. That file holds the source that it was run with."
            )
        run = Run.from_dict(data["run"])
        run = replace(run, finished=run.finished or timestamp(path.stat().st_mtime))
        self.finished[run.preset, run.seed] = FinishedRun(run, source, checksums, data["versions"])

    def keep(self, finished: FinishedRun) -> None:
        run = finished.run
        self.finished[run.preset, run.seed] = finished
        if self._place is not None:
            data = document(_KIND, **self._settings._asdict(), run=run.to_dict(), source=finished.source)
            data |= {"checksums": finished.checksums, "versions": finished.versions}
            path = self._place / "runs" / f"{run.preset}-{run.seed}.json"
            write_atomically(path, json.dumps(data) + "\n")

    def results(self, keys: Iterable[Key]) -> Results:
        chosen, settings = {key: self.finished[key] for key in keys}, self._settings
        versions: dict[str, dict[str, None]] = {}
        for finished in chosen.values():
            for package, version in finished.versions.items():
                versions.setdefault(package, {})[version] = None
        presets, seeds = (tuple(dict.fromkeys(column)) for column in zip(*chosen, strict=True))
        more: dict[str, Any] = {
            "division": settings.division,
            "deterministic": settings.deterministic,
            "sources": tuple(dict.fromkeys(one.source for one in chosen.values() if one.source)),
            "versions": {package: ", ".join(found) for package, found in versions.items()},
        }
        runs = tuple(one.run for one in chosen.values())
        return Results(settings.name, settings.steps, presets, seeds, runs, self._notes(runs), **more)

    def save_results(self, keys: list[Key]) -> None:
        """Save the results of every run that the folder holds, and not only of the ``keys`` that were asked for."""
        if self._place is not None:
            if set(keys) != set(self.finished):
                keys = sorted(self.finished, key=lambda key: (PRESETS.index(key[0]), key[1]))
            self.results(keys).save(self._place, overwrite=True)

    def _notes(self, runs: tuple[Run, ...]) -> tuple[str, ...]:
        times = sorted(run.finished for run in runs if (run.preset, run.seed) in self._reused)
        if not times:
            return ()
        when = times[0] if times[0] == times[-1] else f"{times[0]} to {times[-1]}"
        return (
            f"{len(times)} of {len(runs)} runs were reused, from {when}. "
            "They were made with the packages and data files of that time.",
        )
