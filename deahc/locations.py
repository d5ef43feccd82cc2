"""Where the notebooks, the published numbers and the committed results are."""

from pathlib import Path

PACKAGE = Path(__file__).parent


def is_checkout(folder: Path) -> bool:
    return (folder / "deahc" / "locations.py").is_file() and (folder / "pyproject.toml").is_file()


def checkout() -> Path | None:
    """The clone that the working folder is in, or else the one that deahc is imported from."""
    here = Path.cwd()
    return next(filter(is_checkout, (here, *here.parents, PACKAGE.parent)), None)


def shipped(relative: str) -> Path:
    """A folder of the project, such as `notebooks`, which a wheel carries inside the package."""
    return PACKAGE.parent / relative if is_checkout(PACKAGE.parent) else PACKAGE / relative
