"""The grammars and samples that ship with the package."""

from pathlib import Path


def folder(name: str) -> Path:
    """A wheel holds them inside the package; a checkout, and so an editable install, beside it."""
    package = Path(__file__).resolve().parents[1]
    installed = package / "_data" / name
    return installed if installed.is_dir() else package.parent / name


def samples() -> dict[str, Path]:
    return {path.name: path for path in sorted(folder("samples").glob("*.op"))}
