"""``examples``."""

from pathlib import Path

from simharness.errors import InputError, quoted, suggestion
from simharness.report.terminal import say, show
from simharness.report.text import Table


def example_files() -> dict[str, Path]:
    """They lie in the package when it is installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    folder = (
        package / "examples" if (package / "examples").is_dir() else package.parent / "examples"
    )
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def examples(name: str | None) -> None:
    texts = {stem: path.read_text(encoding="utf-8") for stem, path in example_files().items()}
    if name is None:
        rows = [[stem, text.partition("\n")[0].lstrip("# ")] for stem, text in texts.items()]
        note = "To run one: simharness examples NAME > NAME.yaml; simharness run NAME.yaml"
        return show(Table("Example campaigns", ["name", "what it shows"], rows, note))
    if (stem := name.removesuffix(".yaml")) not in texts:
        raise InputError(f"there is no example {quoted(name)}; {suggestion(name, texts)}")
    say(texts[stem].rstrip())
