"""Where the published results go."""

from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
PACKAGE = ROOT / "volconv_gym"


def write(path: Path, content: bytes) -> None:
    """An interruption leaves the old file."""
    path.parent.mkdir(exist_ok=True)
    draft = path.with_name(f".{path.name}")
    draft.write_bytes(content)
    draft.replace(path)


def copy(source: Path, target: Path) -> None:
    write(target, source.read_bytes())
