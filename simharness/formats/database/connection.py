"""Opening a catalogue: to read it, or to change it in one transaction."""

from __future__ import annotations

import json
import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from importlib.resources import files
from pathlib import Path
from typing import Any

from simharness.astro.earth.time import Epoch
from simharness.errors import InputError, NoResultError, quoted
from simharness.protected import protect
from simharness.version import __version__

FORMAT_VERSION = 1
#: SQLite's header starts so, and holds the program's own mark at this place.
_SQLITE, _MARK, _MARK_AT = b"SQLite format 3\0", b"SIMH", slice(68, 72)
#: One writer waits this long for another, unless this variable gives other seconds.
WAIT_S, WAIT_VARIABLE = 30.0, "SIMHARNESS_CATALOGUE_WAIT_S"

Database = sqlite3.Connection


def _header(path: str | Path) -> bytes:
    try:
        if not os.path.isfile(path):  # a pipe cannot be read twice
            return b""
        with open(path, "rb") as file:
            return file.read(_MARK_AT.stop)
    except (OSError, ValueError):
        return b""


def is_database(path: str | Path) -> bool:
    return _header(path).startswith(_SQLITE)


def _wait_s() -> float:
    try:
        return float(os.environ.get(WAIT_VARIABLE, WAIT_S))
    except ValueError:
        raise InputError(f"{WAIT_VARIABLE} is not a number; give seconds, or unset it") from None


def _check_schema(database: Database, path: str | Path) -> None:
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
        raise InputError(
            f"{path}: this catalogue has format version {version}, and simharness {__version__} "
            f"reads up to {FORMAT_VERSION}; upgrade simharness"
        )
    # Views and triggers are the only code that such a file can hold.
    ours = "SELECT 1 FROM sqlite_master WHERE type = 'table' AND name = 'objects'"
    triggers = database.execute("SELECT name FROM sqlite_master WHERE type = 'trigger'").fetchall()
    if triggers or not database.execute(ours).fetchone():
        found = f"the trigger {quoted(triggers[0][0])}" if triggers else "no table of objects"
        raise InputError(f"{path}: it has {found}, so it is not as we left it; restore a copy")


@contextmanager
def _opened(path: str | Path, mode: str) -> Iterator[Database]:
    address = f"{Path(path).absolute().as_uri()}?mode={mode}"
    try:
        with closing(sqlite3.connect(address, _wait_s(), uri=True, isolation_level=None)) as found:
            protect(path)
            found.row_factory = sqlite3.Row
            # Changes stay in memory until they are committed, so that readers can go on.
            for setting in ("trusted_schema = OFF", "foreign_keys = ON", "cache_spill = OFF"):
                found.execute(f"PRAGMA {setting}")
            yield found
    except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
        code = getattr(error, "sqlite_errorname", "")
        if code.startswith("SQLITE_BUSY"):
            raise NoResultError(
                f"{path}: another program is using this catalogue, which is unchanged; wait for "
                f"that to end and try again, or raise {WAIT_VARIABLE}"
            ) from None
        if code.startswith(("SQLITE_FULL", "SQLITE_IOERR", "SQLITE_READONLY", "SQLITE_CANTOPEN")):
            raise NoResultError(
                f"{path}: cannot write there ({error}), and the catalogue is unchanged; check its "
                "folder, its permissions and the room on the disk"
            ) from None
        raise InputError(f"{path}: this catalogue is damaged ({error}); restore a copy") from None


def _refuse_others(path: str | Path) -> None:
    if not (is_database(path) and _header(path)[_MARK_AT] == _MARK):
        raise InputError(f"{path}: this is not a catalogue; give one that update has made")


@contextmanager
def reading(path: str | Path) -> Iterator[Database]:
    """As it is at one moment. It is opened for writing only to undo an update that was killed."""
    if not os.path.lexists(path):
        raise InputError(f"{path}: there is no such catalogue; make it with update")
    _refuse_others(path)
    with _opened(path, "rw") as database:
        database.execute("BEGIN")
        _check_schema(database, path)
        yield database


def _create(database: Database) -> None:
    schema = files(__package__).joinpath("schema.sql").read_text(encoding="utf-8")
    for statement in schema.split(";"):
        database.execute(statement)
    database.execute(f"PRAGMA application_id = {int.from_bytes(_MARK)}")
    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


@contextmanager
def changing(path: str | Path) -> Iterator[Database]:
    """One transaction. An empty file is a catalogue whose first update did not end."""
    if os.path.lexists(path) and (not os.path.isfile(path) or os.path.getsize(path)):
        _refuse_others(path)
    with _opened(path, "rwc") as database:
        database.execute("BEGIN IMMEDIATE")
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            _create(database)
        _check_schema(database, path)
        yield database
        database.execute("COMMIT")


def setting(database: Database, name: str, default: Any = None) -> Any:
    """A default is stored, and holds from then on."""
    row = database.execute("SELECT value FROM settings WHERE name = ?", [name]).fetchone()
    if row is None and default is not None:
        store_setting(database, name, default)
    return json.loads(row[0]) if row else default


def store_setting(database: Database, name: str, value: Any) -> None:
    database.execute("REPLACE INTO settings VALUES (?, ?)", [name, json.dumps(value)])


def epoch_of(database: Database, near: Epoch | None = None) -> Epoch:
    """What the catalogue's seconds count from: the midnight before the first thing that it got."""
    return Epoch.at(setting(database, "epoch_mjd", near and int(near.utc()[0])) or 0)
