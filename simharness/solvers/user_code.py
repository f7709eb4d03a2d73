"""The modules that a plug-in imports: the user's own, and libraries. Finding them runs no code."""

from __future__ import annotations

import ast
import hashlib
import sys
from collections.abc import Iterator
from contextlib import suppress
from importlib import machinery, metadata, util
from pathlib import Path
from typing import NamedTuple

_INSTALLED = {"site-packages", "dist-packages"}


class UserCode(NamedTuple):
    modules: dict[str, str]  # a digest of each of the user's own modules, by its name
    libraries: list[str]  # the top-level names of installed ones

    def versions(self) -> dict[str, str]:
        found = {}
        for name in self.libraries:
            try:
                found[name] = metadata.version(name)
            except metadata.PackageNotFoundError:
                for package in metadata.packages_distributions().get(name, ()):
                    found[package] = metadata.version(package)
        return found


def _imported(source: str | bytes, package: str) -> Iterator[str]:
    """Every name that may be a module, also in functions and in calls of ``import_module``."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):  # it is reported when it is run
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and "import" in ast.unparse(node.func).rpartition(".")[2]:
            names = (x.value for x in node.args[:1] if isinstance(x, ast.Constant))
            yield from (name for name in names if isinstance(name, str))


def _specs(name: str, folder: Path) -> Iterator[machinery.ModuleSpec]:
    """Of each package on the way to a module, and of the module."""
    top, *rest = name.split(".")
    if not top.isidentifier():
        return
    spec = machinery.PathFinder.find_spec(top, [*sys.path, str(folder)])
    with suppress(ImportError, ValueError):  # an editable install, or a path that was since left
        spec = spec or util.find_spec(top)
    while spec:
        yield spec
        inside = list(spec.submodule_search_locations or ()) if spec.origin else []
        inside = inside or [str(Path(x, *spec.name.split("."))) for x in (*sys.path, str(folder))]
        if not rest or spec.submodule_search_locations is None:
            return
        below = f"{spec.name}.{rest[0]}"
        if spec := machinery.PathFinder.find_spec(rest.pop(0), inside):
            spec.name = below


def user_code(source: str, folder: Path, package: str = "") -> UserCode:
    """From a plug-in's text and its folder. ``package`` is that of an installed one."""
    machinery.PathFinder.invalidate_caches()
    modules, libraries = dict[str, str](), set[str]()
    names, seen = list(_imported(source, package)), set[str]()
    while names:
        top = (name := names.pop()).partition(".")[0]
        if name in seen or top in (*sys.stdlib_module_names, "simharness", *libraries):
            continue
        seen.add(name)
        for spec in _specs(name, folder):
            if not spec.has_location or spec.name in modules:
                continue
            file = Path(str(spec.origin))
            if _INSTALLED & set(file.parts) and top != package.partition(".")[0]:
                libraries.add(top)
                break
            content = file.read_bytes()
            modules[spec.name] = hashlib.sha256(content).hexdigest()[:16]
            names += _imported(content, spec.parent or "") if file.suffix == ".py" else []
    return UserCode(dict(sorted(modules.items())), sorted(libraries))
