"""YAML 1.2 as plain data, with the line of every value, and limits kept as it is read."""

from __future__ import annotations

import io
import itertools
import re
from collections.abc import Iterator
from typing import Any, NoReturn

from ruamel.yaml import YAML, events
from ruamel.yaml.error import YAMLError

from simharness.errors import InputError, quoted, warn
from simharness.formats import limits

KeyPath = tuple[str, ...]
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_INTEGER = re.compile(r"[-+]?\d[\d_]{0,30}", re.ASCII)
_FLOAT = re.compile(
    r"[-+]?(\d[\d_]*\.?\d*|\.\d+)([eE][-+]?\d+)?|[-+]?\.(inf|nan)", re.ASCII | re.IGNORECASE
)


def _scalar(event: Any) -> Any:
    text = event.value
    if event.style or len(text) > 100 or str(event.tag).endswith(":str"):
        return text
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text.replace("_", ""))
    return float(re.sub(r"_|\.(?=[iInN])", "", text)) if _FLOAT.fullmatch(text) else text


def _split_thousands(items: list[Any]) -> list[tuple[Any, Any]]:
    """Neighbours in a list that look like the parts of 1,200.

    A list with no space after any comma is a habit of writing, unless a part starts with 0.
    """
    pairs = list(itertools.pairwise(items))
    tight = [(a, b) for a, b in pairs if b.start_mark.index - a.end_mark.index == 1]
    is_habit = len(tight) == len(pairs) > 1
    return [
        (a, b)
        for a, b in tight
        if re.fullmatch(
            r"-?[1-9]\d{0,2},\d{3}(\.\d*)?", f"{getattr(a, 'value', '')},{getattr(b, 'value', '')}"
        )
        and (not is_habit or b.value.startswith("0"))
    ]


class _Builder:
    def __init__(self, stream: Iterator[Any], source: str) -> None:
        self.stream, self.source = stream, source
        self.lines: dict[KeyPath, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # the value, its nodes and its height
        self.nodes = self.depth = 0

    def refuse(self, event: Any, problem: str) -> NoReturn:
        raise InputError(f"{self.source}:{event.start_mark.line + 1}: {problem}")

    def count(self, event: Any, nodes: int, depth: int) -> None:
        self.nodes, self.depth = self.nodes + nodes, max(self.depth, depth)
        if self.nodes > limits.YAML_NODES:
            self.refuse(
                event, f"aliases expand past the limit of {limits.YAML_NODES:,} values; use fewer"
            )
        if depth > limits.YAML_DEPTH:
            self.refuse(
                event, f"nested deeper than the limit of {limits.YAML_DEPTH}; check the brackets"
            )

    def value(self, event: Any, path: KeyPath) -> Any:
        self.lines.setdefault(path, event.start_mark.line + 1)
        if isinstance(event, events.AliasEvent):
            if event.anchor not in self.anchors:
                self.refuse(
                    event,
                    f"the alias {quoted(event.anchor)} has no finished anchor; define it above",
                )
            value, nodes, height = self.anchors[str(event.anchor)]
            self.count(event, nodes, len(path) + height)
            return value
        if event.tag and not re.search(r":(str|int|float|bool|map|seq)$", str(event.tag)):
            self.refuse(event, f"the tag {quoted(event.tag)} is not allowed; remove it")
        before, deepest, self.depth = self.nodes, self.depth, 0
        self.count(event, 1, len(path))
        if isinstance(event, events.ScalarEvent):
            value = _scalar(event)
        elif isinstance(event, events.SequenceStartEvent):
            value = self.sequence(path)
        else:
            value = self.mapping(path)
        if event.anchor:
            self.anchors[event.anchor] = value, self.nodes - before, self.depth - len(path)
        self.depth = max(self.depth, deepest)
        return value

    def items(self) -> Iterator[Any]:
        while not isinstance(event := next(self.stream), events.CollectionEndEvent):
            yield event

    def sequence(self, path: KeyPath) -> list[Any]:
        items, out = [], []
        for k, item in enumerate(self.items()):
            items.append(item)
            out.append(self.value(item, (*path, str(k))))
        for first, second in _split_thousands(items)[:1]:
            warn(
                f"{self.source}:{first.start_mark.line + 1}: {first.value},{second.value} is read "
                f"as two values, {first.value} and {second.value}; if it is one, remove the comma"
            )
        return out

    def mapping(self, path: KeyPath) -> dict[str, Any]:
        out: dict[str, Any] = {}
        for key in self.items():
            if not isinstance(key, events.ScalarEvent):
                self.refuse(key, "a key must be a plain word; check the brackets and colons")
            where = (*path, key.value)
            if key.value in out:
                self.refuse(
                    key,
                    f"duplicate key {quoted(key.value)}, first on line "
                    f"{self.lines[where]}; keep one",
                )
            self.lines[where] = key.start_mark.line + 1
            out[key.value] = self.value(next(self.stream), where)
        merged = out.pop("<<", [])
        for other in merged if isinstance(merged, list) else [merged]:
            if not isinstance(other, dict):
                self.refuse(key, "<< takes a mapping; give it the alias of one")
            out = {**other, **out}
        return out


def parse_yaml(text: str, source: str) -> tuple[Any, dict[KeyPath, int]]:
    """The data, and the line of each path of keys and list positions."""
    stream = YAML(typ="safe", pure=True).parse(text)
    builder, documents = _Builder(stream, source), []
    try:
        for event in stream:
            if isinstance(event, events.NodeEvent):
                if (value := builder.value(event, ())) is not None:
                    documents.append(value)
                if len(documents) > 1:
                    builder.refuse(event, "a second document starts here; keep one in a file")
    except InputError:
        raise
    except (YAMLError, AssertionError, ValueError, OverflowError) as error:
        mark = getattr(error, "problem_mark", None)
        if "flow" in str(getattr(error, "context", "")):  # a bracket that was left open
            mark = getattr(error, "context_mark", None) or mark
        line = mark.line + 1 if mark else text.count("\n", 0, getattr(error, "position", 0)) + 1
        cause = " ".join(
            str(getattr(error, "problem", None) or getattr(error, "reason", error)).split()
        )
        fix = (
            "indent with spaces, not tabs"
            if "\\t" in cause
            else "check its indentation, quotes and brackets"
        )
        raise InputError(f"{source}:{line}: not valid YAML ({cause[:150]}); {fix}") from None
    return next(iter(documents), None), builder.lines


def dump_yaml(data: Any) -> str:
    yaml, out = YAML(typ="safe", pure=True), io.StringIO()
    yaml.default_flow_style, yaml.width, yaml.allow_unicode = None, 96, True
    yaml.representer.sort_base_mapping_type_on_output = False
    yaml.representer.ignore_aliases = lambda _: True
    yaml.dump(data, out)
    return out.getvalue()
