"""The campaigns that ship with the package."""

import os
import re
from pathlib import Path

from simharness.errors import InputError, quoted, suggestion


def example_files() -> dict[str, Path]:
    """They lie in the package when it is installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def file_or_example(given: str | Path) -> str | Path:
    """A user's own file comes first."""
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"a campaign is a file or a mapping, not {type(given).__name__}")
    name, examples = str(given), example_files()
    if os.path.isfile(name) or not re.fullmatch(r"\w[\w-]*", name):
        return given
    if name in examples:
        return examples[name]
    fix = (
        f'did you mean "{name}.yaml"?'
        if os.path.isfile(f"{name}.yaml")
        else suggestion(name, examples)
    )
    raise InputError(f"{quoted(name)} is neither a file nor an example; {fix}")
