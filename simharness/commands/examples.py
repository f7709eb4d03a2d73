"""``examples``."""

from simharness.campaigns.spec.examples import example_files
from simharness.errors import InputError, quoted, suggestion
from simharness.report.terminal import say, show
from simharness.report.text import Table


def examples(name: str | None) -> None:
    texts = {stem: path.read_text(encoding="utf-8") for stem, path in example_files().items()}
    if name is None:
        rows = [[stem, text.partition("\n")[0].lstrip("# ")] for stem, text in texts.items()]
        note = "Run one with: simharness run NAME. Copy it with: simharness examples NAME > my.yaml"
        return show(Table("Example campaigns", ["name", "what it shows"], rows, note))
    if (stem := name.removesuffix(".yaml")) not in texts:
        raise InputError(f"there is no example {quoted(name)}; {suggestion(name, texts)}")
    say(texts[stem].rstrip())
