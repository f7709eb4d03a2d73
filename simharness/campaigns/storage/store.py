"""``trials.zarr``: a Zarr version 2 group, written a whole chunk at a time.

A chunk spans a block of cells, a run of trials, and all solvers and tracks. Each of its files
is flushed and appears whole, and its ``status`` comes last, so that marks it as done. The files
are written here and not through ``zarr``, whose one event loop would serialise the workers.
"""

from __future__ import annotations

import functools
import itertools
import json
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numcodecs import Blosc

from simharness.arrays import Array
from simharness.campaigns.variables import DRAWN, STATUS_OF, VARIABLES, Variable, variable_of
from simharness.errors import InputError, warn
from simharness.formats.saving import replacing
from simharness.status import PENDING, Status
from simharness.version import __version__

FORMAT_VERSION = 2
_CODEC = Blosc("lz4", 1)
Block = tuple[int, ...]


class Task(NamedTuple):
    """Trials ``start`` to ``stop`` of a block of cells, all within one chunk."""

    block: Block
    start: int
    stop: int


def _write_bytes(path: Path, data: Any, staging: Path | None = None) -> None:
    with replacing(path, staging) as temporary, open(temporary, "wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())


@functools.lru_cache(maxsize=16)
def _all_nan(size: int, dtype: str) -> bytes:
    return bytes(_CODEC.encode(np.full(size, np.nan, dtype)))


def _blosc_sizes(header: bytes) -> tuple[int, int]:
    """The bytes that a chunk holds, and those that it takes, as its first 16 say."""
    return int.from_bytes(header[4:8], "little"), int.from_bytes(header[12:16], "little")


def _is_whole(file: Path) -> bool:
    """Whether it is there, and as long as its Blosc header says."""
    try:
        with open(file, "rb") as opened:
            return 16 <= _blosc_sizes(opened.read(16))[1] == file.stat().st_size
    except FileNotFoundError:
        return False


def _array_metadata(shape: Any, chunks: Any, dtype: Any, *, packed: bool) -> dict[str, Any]:
    # Integers get no fill value: xarray would mask it, and turn the statuses into floats.
    fill = "NaN" if np.dtype(dtype).kind == "f" else None
    return {
        "zarr_format": 2,
        "shape": list(shape),
        "chunks": list(chunks),
        "dtype": np.dtype(dtype).str,
        "fill_value": fill,
        "order": "C",
        "filters": None,
        "compressor": _CODEC.get_config() if packed else None,
    }


def describe(
    coordinates: Mapping[str, tuple[Array, dict[str, Any]]],
    variables: Mapping[str, Variable],
    sweep: Mapping[str, int],
    trials: int,
    run: int,
    attrs: dict[str, Any],
) -> dict[str, Any]:
    """The group's metadata. ``sweep`` has each axis's cells in a chunk, and ``run`` its trials."""
    sizes = {name: len(values) for name, (values, _) in coordinates.items()} | {"trial": trials}
    out: dict[str, Any] = {".zgroup": {"zarr_format": 2}, ".zattrs": attrs}
    for name, (values, notes) in coordinates.items():
        out[f"{name}/.zarray"] = _array_metadata(
            values.shape, values.shape, values.dtype, packed=False
        )
        out[f"{name}/.zattrs"] = {"_ARRAY_DIMENSIONS": [name], **notes}
    for name, variable in variables.items():
        is_status = name in STATUS_OF.values()
        dims = [*variable.lead, *sweep, *variable.item_dims, "trial"]
        chunks = [{**sizes, **sweep, "trial": run}[dim] for dim in dims]
        out[f"{name}/.zarray"] = _array_metadata(
            [sizes[dim] for dim in dims], chunks, "i1" if is_status else variable.dtype, packed=True
        )
        flags = {"flag_values": list(map(int, Status)), "flag_meanings": " ".join(map(str, Status))}
        out[f"{name}/.zattrs"] = {
            "_ARRAY_DIMENSIONS": dims,
            "long_name": variable.long_name,
            "units": variable.units,
            **(flags if is_status else {}),
        }
    return out


def is_store(path: Path) -> bool:
    """Either file shows that the store was laid out whole, as they are the last to be written."""
    return (path / ".zattrs").exists() or (path / ".zmetadata").exists()


def _consolidated(path: Path) -> dict[str, Any] | None:
    try:
        return dict(json.loads((path / ".zmetadata").read_bytes())["metadata"])
    except (OSError, ValueError, LookupError, TypeError):
        return None


def _gathered(path: Path) -> dict[str, Any]:
    """The metadata from each array's own files, of which ``.zmetadata`` is only a copy."""
    arrays = sorted(x.name for x in path.iterdir() if x.is_dir())
    keys = [".zgroup", ".zattrs", *(f"{x}/.z{y}" for x in arrays for y in ("array", "attrs"))]
    return {key: json.loads((path / key).read_bytes()) for key in keys}


class Store:
    def __init__(self, path: Path, metadata: dict[str, Any]) -> None:
        self.path, self.metadata, self.attrs = path, metadata, metadata[".zattrs"]
        drawn = (key.partition("/")[0] for key in metadata if key.endswith("/.zarray"))
        #: The variables of trials, in the order in which they are written.
        self.names = [
            name
            for name in (*(x for x in drawn if x.startswith(DRAWN)), *VARIABLES)
            if metadata.get(f"{name}/.zattrs", {}).get("_ARRAY_DIMENSIONS", [""])[-1] == "trial"
        ]
        #: The status that is written last.
        self.marker = self.names[-1]
        status = metadata[f"{self.marker}/.zarray"]
        sweep = slice(1, -1 - len(VARIABLES[self.marker].item_dims))
        self.dims: list[str] = metadata[f"{self.marker}/.zattrs"]["_ARRAY_DIMENSIONS"][sweep]
        self.shape, self.block_shape = tuple(status["shape"][sweep]), tuple(status["chunks"][sweep])
        self.trials: int = status["shape"][-1]
        self.run: int = status["chunks"][-1]
        #: The files of chunks that have lost some of them. They are read as never written.
        self.unsound: set[Path] = set()

    def verified(self, consequence: str) -> Store:
        """Look for chunks that are marked as done, but have a file that is missing or cut short.

        Earlier releases wrote no file for an empty variable, so their runs may lack some.
        """
        damaged, has_all = [], self.attrs.get("has_every_file")
        for start, block in itertools.product(range(0, self.trials, self.run), self.blocks()):
            if not self._file(self.marker, block, start).exists():
                continue
            files = [self._file(name, block, start) for name in self.names]
            due = [x for x in files if has_all or x.exists() or x.parent.name in STATUS_OF.values()]
            if broken := [file for file in due if not _is_whole(file)]:
                damaged += broken
                self.unsound.update(files)
        if damaged:
            more = f", like {len(damaged) - 1} more," if damaged[1:] else ","
            warn(f"{damaged[0]} is missing or cut short{more} {consequence}")
        return self

    def is_marked_done(self) -> bool:
        """Whether every chunk has its status. One that was lost leaves its trials pending."""
        chunks = itertools.product(self.blocks(), range(0, self.trials, self.run))
        return all(self._file(self.marker, *chunk).exists() for chunk in chunks)

    def discard_unsound(self) -> None:
        for file in sorted(self.unsound, key=lambda file: file.parent.name != self.marker):
            file.unlink(missing_ok=True)
        self.unsound = set()

    @classmethod
    def open(cls, path: Path) -> Store:
        try:
            metadata = _consolidated(path) or _gathered(path)
            # The group's own attributes are the authority, where a tool has changed only those.
            found = max(
                metadata[".zattrs"]["format_version"],
                json.loads((path / ".zattrs").read_bytes())["format_version"],
            )
            if found <= FORMAT_VERSION:
                return cls(path, metadata)
        except (OSError, ValueError, LookupError, TypeError):
            raise InputError(
                f"{path.parent}: it holds no simharness results that can be read; "
                "give the folder of a run"
            ) from None
        raise InputError(
            f"{path.parent}: these results have format_version {found}, and simharness "
            f"{__version__} reads up to {FORMAT_VERSION}; upgrade simharness"
        )

    @property
    def is_consolidated(self) -> bool:
        return _consolidated(self.path) is not None

    def save_metadata(self, coordinates: Mapping[str, tuple[Array, Any]]) -> None:
        for key in self.metadata.keys() - {".zattrs"}:
            (self.path / key).parent.mkdir(parents=True, exist_ok=True)
            _write_bytes(self.path / key, json.dumps(self.metadata[key]).encode())
        for name, (values, _) in coordinates.items():
            if f"{name}/.zarray" in self.metadata:
                _write_bytes(self.path / name / "0", values.tobytes())
        _write_bytes(self.path / ".zattrs", json.dumps(self.attrs).encode())
        whole = {"zarr_consolidated_format": 1, "metadata": self.metadata}
        _write_bytes(self.path / ".zmetadata", json.dumps(whole).encode())

    def notes(self, name: str) -> dict[str, Any]:
        return {
            key: value for key, value in self.metadata[f"{name}/.zattrs"].items() if key[0] != "_"
        }

    def coordinates(self) -> dict[str, tuple[Array, dict[str, Any]]]:
        names = (key.partition("/")[0] for key in self.metadata if key.endswith("/.zarray"))
        return {
            name: (
                np.fromfile(self.path / name / "0", self.metadata[f"{name}/.zarray"]["dtype"]),
                self.notes(name),
            )
            for name in names
            if name not in self.names
        }

    def blocks(self) -> Iterator[Block]:
        return itertools.product(
            *(range(-(-n // size)) for n, size in zip(self.shape, self.block_shape, strict=True))
        )

    def _extent(self, block: Block) -> list[int]:
        return [
            min(size, n - k * size)
            for k, size, n in zip(block, self.block_shape, self.shape, strict=True)
        ]

    def cells(self, block: Block) -> Array:
        """(count, axes): the index of each of the block's cells."""
        extent = self._extent(block)
        inside = np.indices(extent, dtype=np.int64).reshape(len(extent), math.prod(extent)).T
        return inside + np.multiply(block, self.block_shape, dtype=np.int64, casting="unsafe")

    def _file(self, name: str, block: Block, trial: int) -> Path:
        lead, item = len(variable_of(name).lead), len(variable_of(name).item_dims)
        key = (*[0] * lead, *block, *[0] * item, trial // self.run)
        return self.path / name / ".".join(map(str, key))

    def _chunk(self, name: str, file: Path | None) -> Array:
        """A whole chunk, always with an axis of items. One never written is NaN, or pending."""
        layout = self.metadata[f"{name}/.zarray"]
        *cells, run = layout["chunks"]
        out = np.empty([*cells, *[1] * (not variable_of(name).item_dims), run], layout["dtype"])
        try:
            if file and file not in self.unsound:
                packed = file.read_bytes()
                if _blosc_sizes(packed) != (out.nbytes, len(packed)):
                    raise RuntimeError
                _CODEC.decode(packed, out)
                return out
        except FileNotFoundError:
            pass
        except RuntimeError:
            raise InputError(
                f"{file} is damaged; delete the file of that name under {self.marker}, "
                "and run the campaign again"
            ) from None
        out[...] = np.nan if layout["fill_value"] else PENDING
        return out

    def _inside(self, block: Block, start: int, stop: int) -> tuple[Any, ...]:
        first = start % self.run
        return (
            ...,
            *map(slice, self._extent(block)),
            slice(None),
            slice(first, first + stop - start),
        )

    def read(
        self, name: str, block: Block, start: int, stop: int, cells: slice = slice(None)
    ) -> Array:
        """(leading dimensions, cell, track or burn, trial)."""
        edges, parts = [start, *range((start // self.run + 1) * self.run, stop, self.run), stop], []
        for low, high in itertools.pairwise(edges):
            part = self._chunk(name, self._file(name, block, low))[self._inside(block, low, high)]
            part = part.reshape(*part.shape[: len(variable_of(name).lead)], -1, *part.shape[-2:])
            parts.append(part if cells == slice(None) else part[..., cells, :, :].copy())
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def write(self, task: Task, arrays: Mapping[str, Array], staging: Path | None = None) -> None:
        for name in self.names:
            file, chunk = self._file(name, task.block, task.start), arrays.get(name, np.zeros(0))
            layout = self.metadata[f"{name}/.zarray"]
            if name not in arrays and not task.start % self.run:
                _write_bytes(file, _all_nan(math.prod(layout["chunks"]), layout["dtype"]), staging)
                continue
            if chunk.size != math.prod(layout["chunks"]):
                chunk = self._chunk(name, file if task.start % self.run else None)
                part = chunk[self._inside(*task)]
                part[...] = arrays[name].reshape(part.shape) if name in arrays else np.nan
            _write_bytes(file, _CODEC.encode(chunk), staging)

    def tasks(self) -> Iterator[Task]:
        """What is still pending, early trials first, so that a partial run covers every cell."""
        for start in range(0, self.trials, self.run):
            stop = min(start + self.run, self.trials)
            for block in self.blocks():
                done = 0
                if self._file(self.marker, block, start).exists():
                    done = int(
                        (self.read(self.marker, block, start, stop)[0, 0, 0] != PENDING).sum()
                    )
                if start + done < stop:
                    yield Task(block, start + done, stop)

    def size(self, task: Task) -> int:
        return math.prod(self._extent(task.block)) * (task.stop - task.start)
