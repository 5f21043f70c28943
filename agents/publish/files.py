"""Where the published results go."""

import shutil
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "volconv_gym"


def copy(source: Path, target: Path) -> None:
    """An interruption leaves the old file."""
    target.parent.mkdir(exist_ok=True)
    draft = target.with_suffix(".tmp")
    shutil.copy(source, draft)
    draft.replace(target)
