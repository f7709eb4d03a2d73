"""The output folder: who may write to it, what in it is ours, and what may be resumed."""

from __future__ import annotations

import errno
import json
import os
import re
import shutil
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from simharness.campaigns.spec.job import Job
from simharness.campaigns.storage.layout import (
    changed_versions,
    coordinates,
    planned_store,
    versions,
)
from simharness.campaigns.storage.store import Store, is_store
from simharness.campaigns.variables import STATUS_OF
from simharness.errors import InputError, quoted, warn
from simharness.formats.saving import PARTIAL, replacing
from simharness.formats.yaml_file import dump_yaml
from simharness.version import __version__

STORE, SUMMARY, CAMPAIGN, REPORT = "trials.zarr", "summary.nc", "campaign.yaml", "report.html"
#: Lists the files that we wrote, and holds the solvers' running times.
MANIFEST, LOCK = ".simharness.json", ".simharness.lock"
STAGING = ".simharness.staging-"
#: Changing these changes no trial.
_FREE = ("name", "trials", "expect", "plan")
#: The defaults of settings that earlier releases did not have, and so did not store.
_LATER = {
    "acceleration_noise_m_s2": 0, "acceleration_time_s": 21600, "drag_noise": 0, "duration_s": 0,
    "steering": "rtn", "night_bias_arcsec": 0, "aberration": 0, "neighbours": [], "clear_share": 1,
    "mistag_rate": 0, "tagged": True, "troposphere": 0, "transmitter_offset_km_s": 0,
    "transmitter_drift_km_s2": 0, "first_trial": 0, "in_view": False, "at_first_track": False,
    "after_track": 0, "audit": False,
}  # fmt: skip
_NO_LOCKS = (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP)
_STORE_FILE = re.compile(rf"\.z(array|attrs|group|metadata)|[\d.]+|\..*{PARTIAL}")


def default_folder(name: str) -> Path:
    """Under ``results``, whatever the name holds."""
    safe = re.sub(r"[^\w.+-]+", "-", name).strip(".-").encode()[:120].decode(errors="ignore")
    return Path("results", safe or "campaign")


def _differences(old: Any, new: Any, path: str = "") -> Iterator[str]:
    if isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        old, new = dict(enumerate(old)), dict(enumerate(new))
    if isinstance(old, dict) and isinstance(new, dict):
        for key in {**old, **new}:
            yield from _differences(old.get(key), new.get(key), f"{path}.{key}".lstrip("."))
    elif old != new:
        was, now = ("not set" if x is None else quoted(x) for x in (old, new))
        yield f"{path} was {was} and is now {now}"


def without_later_defaults(value: Any) -> Any:
    if isinstance(value, list):
        return [without_later_defaults(item) for item in value]
    if not isinstance(value, dict):
        return value
    kept = (key for key in value if key not in _LATER or value[key] != _LATER[key])
    return {key: without_later_defaults(value[key]) for key in kept}


def _identity(store: Store) -> dict[str, Any]:
    stored = json.loads(store.attrs["campaign"])
    campaign = without_later_defaults({key: x for key, x in stored.items() if key not in _FREE})
    if "ephemeris" in campaign["orbit"]:  # it is known by its digest
        del campaign["orbit"]["ephemeris"]
    detection = campaign.get("detection") or {}
    if detection.get("dynamics") == campaign.get("dynamics", {}).get("model") == "two-body":
        del detection["dynamics"]  # earlier releases wrote out what is now implied
    for entry in campaign["solvers"]:  # a plug-in is known by its content, wherever it lies
        entry["name"] = os.path.basename(entry["name"])
    return {**campaign, "the order of the sweep": store.dims if set(store.dims) else None}


def changed_plugins(attrs: Mapping[str, Any], job: Job) -> Iterator[str]:
    """Each change of the user's code since the run that has these attributes."""
    digests, modules = (json.loads(attrs.get(x, "{}")) for x in ("plugins", "plugin_modules"))
    for label in (label for label in job.digests if label in digests):
        before, now = modules.get(label, {}), job.imports[label].modules
        if digests[label] != job.digests[label]:
            yield f"the plug-in {quoted(label)} has changed"
            continue
        for name in sorted(x for x in {*before, *now} if before.get(x) != now.get(x)):
            has = "has" if label in modules else "was not recorded, and may have"
            yield f"the module {name}, which the plug-in {quoted(label)} imports, {has} changed"


def _changes(old: Store, new: Store) -> list[str]:
    found = list(_differences(_identity(old), _identity(new)))
    before, now = (json.loads(x.attrs.get("inputs", "{}")) for x in (old, new))
    found += [
        f"the file {path} has changed" for path in now if before.get(path, now[path]) != now[path]
    ]
    if new.trials < old.trials:
        found.append(f"trials was {old.trials} and is now fewer")
    return found


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.manifest: dict[str, Any] = {"files": [], "seconds": {}, "solves": {}}
        with suppress(OSError, ValueError, TypeError):
            self.manifest |= json.loads((path / MANIFEST).read_bytes())

    @classmethod
    @contextmanager
    def locked(cls, path: Path) -> Iterator[Folder]:
        """The system frees the lock when its process ends, however it ends."""
        # A lock that is only a file's presence would outlive a node that died.
        lock = FileLock(path / LOCK, timeout=0, fallback_to_soft=False)
        try:
            path.mkdir(parents=True, exist_ok=True)
            lock.acquire()
        except Timeout:
            raise InputError(
                f"{path}: another run is writing to it; wait for that, or use another --out"
            ) from None
        except (OSError, NotImplementedError) as error:
            if isinstance(error, OSError) and error.errno not in _NO_LOCKS:
                raise InputError(
                    f"{path}: cannot write there ({error.strerror}); use another --out"
                ) from None
            warn(f"{path} is on a disk without file locks; see that no other run writes to it")
        try:
            yield cls(path)
        finally:
            lock.release()

    @contextmanager
    def staging(self) -> Iterator[Path]:
        """The folder through which this run's workers move their files into the store.

        Those of earlier runs are taken away first. So a worker that outlives its run can no
        longer move a file into the store, and within one run it can only repeat the same bytes.
        """

        def withdraw() -> None:
            for old in self.path.glob(f"{STAGING}*"):
                with suppress(OSError):
                    shutil.rmtree(old.rename(self.path / f"{STAGING}{uuid.uuid4().hex}"))

        withdraw()
        (own := self.path.absolute() / f"{STAGING}{uuid.uuid4().hex}").mkdir()
        try:
            yield own
        finally:
            withdraw()

    def save(self) -> None:
        with replacing(self.path / MANIFEST) as temporary:
            temporary.write_text(json.dumps(self.manifest))

    def claim(self, name: str) -> Path:
        """A path for one of our files. If a user's own file has the name, a name beside it."""
        while name not in self.manifest["files"]:
            if os.path.lexists(self.path / name):
                name = "simharness-" + name
            else:
                self.manifest["files"].append(name)
                self.save()
        return self.path / name

    def _status_chunks(self) -> list[Path]:
        folders = (self.path / STORE / name for name in STATUS_OF.values())
        return [x for own in folders for x in own.glob("*") if re.fullmatch(r"[\d.]+", x.name)]

    def remove(self, *, keep: tuple[str, ...] = ()) -> None:
        """Delete the files that we wrote, and nothing else."""
        for name in self.manifest["files"]:
            if (
                name.removeprefix("simharness-") not in keep
                and name != STORE
                and Path(name).name == name
            ):
                (self.path / name).unlink(missing_ok=True)
        if STORE not in keep:
            for marks_done in self._status_chunks():  # first, so that no part can be resumed
                marks_done.unlink()
            for name in (".zattrs", ".zmetadata"):
                (self.path / STORE / name).unlink(missing_ok=True)
        for folder, _, files in os.walk(self.path / STORE, topdown=False):
            for file in files:
                if file.endswith(PARTIAL) or STORE not in keep and _STORE_FILE.fullmatch(file):
                    os.unlink(os.path.join(folder, file))
            with suppress(OSError):
                os.rmdir(folder) if STORE not in keep else None
        for stray in self.path.glob(f".*{PARTIAL}"):
            stray.unlink()
        self.manifest["files"] = [
            name for name in self.manifest["files"] if os.path.lexists(self.path / name)
        ]

    def existing(self, job: Job) -> Store | None:
        """The store that this campaign would go on with. A different campaign is refused."""
        if not is_store(self.path / STORE):
            if self._status_chunks():
                raise InputError(
                    f"{self.path / STORE} holds trials, but has lost the hidden files that "
                    "describe them; copy those back, or pass --overwrite to run them again"
                )
            return None
        old = Store.open(self.path / STORE).verified("and its trials are run again")
        new = (
            planned_store(job, old.path, old)
            if len(old.dims) == len(job.sweep.axes)
            else planned_store(job, old.path)
        )
        changes = [*_changes(old, new), *changed_plugins(old.attrs, job)]
        new.unsound = old.unsound
        if (made := json.loads(old.attrs["versions"])["simharness"]) != __version__ and next(
            new.tasks(), None
        ):
            changes.append(f"it was begun by simharness {made}")
        if changes:
            more = f", and {len(changes) - 3} more" if len(changes) > 3 else ""
            raise InputError(
                f"{self.path} holds the results of a different campaign: "
                f"{'; '.join(changes[:3])}{more}. Pass --overwrite to replace "
                "them, or use another --out"
            )
        if changed := changed_versions(old.attrs["versions"], versions(job)):
            warn(
                f"the trials in {self.path} were made with {changed}. They are kept; pass "
                "--overwrite to make them again"
            )
        return new

    def prepared(self, job: Job, overwrite: bool) -> Store:
        """The store to fill: a new one, or the one that is there, extended if need be."""
        ours = STORE in self.manifest["files"] or is_store(self.path / STORE)
        if ours and STORE not in self.manifest["files"]:  # the manifest was lost in a copy
            Store.open(self.path / STORE)
            self.manifest["files"] += [STORE, SUMMARY]
        for name in (STORE, SUMMARY):
            if (
                os.path.lexists(self.path / name)
                and name not in self.manifest["files"]
                and not ours
            ):
                raise InputError(
                    f"{self.path / name} is not ours to replace; move it, or use another --out"
                )
        store = None if overwrite else self.existing(job)
        if store is None:
            self.remove(keep=(CAMPAIGN,))
            self.manifest |= {"seconds": {}, "solves": {}}
            store = planned_store(job, self.path / STORE)
        elif next(store.tasks(), None) or Store.open(store.path).attrs != store.attrs:
            self.remove(keep=(STORE, CAMPAIGN))  # what was drawn from fewer trials, or other limits
        store.discard_unsound()
        self.manifest["files"] = sorted({STORE, SUMMARY, *self.manifest["files"]})
        self.save()
        store.save_metadata(coordinates(job))
        copy = self.claim(CAMPAIGN)
        if not (copy.exists() and Path(job.source).exists() and copy.samefile(job.source)):
            with replacing(copy) as temporary:
                temporary.write_text(dump_yaml(job.resolved), encoding="utf-8")
        return store
