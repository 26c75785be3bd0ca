"""Checkpoints: written by all ranks at once, and read by any number of ranks.

A checkpoint is a numbered folder. Each rank writes its scenarios to a file of its own, and rank 0 also the shared
arrays and then a manifest with every file's checksum. The folder gets its number only once it is whole.
"""

import hashlib
import json
import logging
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sspar.arrays import Floats
from sspar.errors import InputError, SsparError
from sspar.files import TEMPORARY_SUFFIX, remove, replacing, write_text, writing
from sspar.jobs.store.fingerprint import Fingerprint, file_digest
from sspar.jobs.store.run_directory import RunDirectory, require_known_format
from sspar.parallel.communicator import Communicator
from sspar.parallel.world import fail_together
from sspar.solving.interface import State

log = logging.getLogger(__name__)

CHECKPOINT_FORMAT = 1
MANIFEST = "manifest.json"
SHARED = "shared.npz"


@dataclass
class Checkpoints:
    """The checkpoints of one run. Only rank 0 needs the `fingerprint`."""

    directory: RunDirectory
    comm: Communicator
    scenarios: int
    fingerprint: Fingerprint | None
    _last_good: Path | None = None

    def save(self, state: State) -> None:
        """Collective: write a checkpoint, then delete all but it and the last good one."""
        comm, draft = self.comm, self.directory.checkpoint_folder / f"next{TEMPORARY_SUFFIX}"
        try:
            with fail_together(comm), writing(draft):
                if comm.rank == 0:
                    remove(draft)
                    draft.mkdir(parents=True)
            mine = self._rows_of(state)
            with fail_together(comm):
                entry = self._write_part(draft, state, mine)
            parts = comm.gather(entry)
            with fail_together(comm), writing(draft):
                if comm.rank == 0:
                    self._complete(draft, state, [part for part in parts if part])
        except SsparError as error:
            if comm.rank == 0:
                remove(draft)
            if self._last_good:
                error.args = (f"{error}; the last checkpoint is kept, and `sspar resume` continues from it",)
            raise

    def _rows_of(self, state: State) -> range:
        """A method's blocks are the scenarios, unless those are a tree's paths or have been cut in time."""
        blocks = int(self.comm.total(len(next(iter(state.by_scenario.values()), ()))))
        return self.comm.share(blocks or self.scenarios)

    def _write_part(self, draft: Path, state: State, mine: range) -> dict[str, Any] | None:
        """Ranks without scenarios write nothing."""
        if not mine:
            return None
        name = f"scenarios-{mine.start}.npz"
        return _write_arrays(draft / name, state.by_scenario) | {"start": mine.start, "stop": mine.stop}

    def _complete(self, draft: Path, state: State, parts: list[dict[str, Any]]) -> None:
        assert self.fingerprint is not None
        manifest = {
            "format": CHECKPOINT_FORMAT,
            "method": state.method,
            "iteration": int(state.iteration),
            "fingerprint": self.fingerprint._asdict(),
            "shared": _write_arrays(draft / SHARED, state.shared),
            "parts": parts,
        }
        write_text(draft / MANIFEST, json.dumps(manifest | {"sha256": _checksum(manifest)}, indent=1), durable=True)
        earlier = self.directory.checkpoints()
        whole = draft.rename(draft.with_name(f"{int(earlier[0].name) + 1 if earlier else 1:06d}"))
        for folder in earlier:
            if folder != self._last_good:
                # Renamed first, so that a kill cannot leave half a checkpoint under a number.
                remove(folder.rename(draft))
        self._last_good = whole

    def load(self, method: str) -> State | None:
        """Collective: the state in the newest checkpoint that is intact; None if there is none."""
        comm = self.comm
        folders = comm.broadcast(self.directory.checkpoints() if comm.rank == 0 else [])
        for folder in folders:
            state = damage = None
            with fail_together(comm):
                try:
                    state = self._read(folder, method)
                except _DamageError as error:
                    damage = str(error)
            if damage := next(filter(None, comm.allgather(damage)), None):
                then = "starting from the beginning" if folder == folders[-1] else "falling back to the one before"
                log.warning("Checkpoint %s is damaged (%s): %s", folder, damage, then)
            else:
                self._last_good = folder
                return state
        return None

    def _read(self, folder: Path, method: str) -> State:
        manifest = _read_manifest(folder / MANIFEST)
        if self.fingerprint:
            written = Fingerprint(**manifest["fingerprint"])
            self.fingerprint.require_same(written, "the checkpoint was written", self.directory.path)
        if manifest["method"] != method:
            raise InputError(f"the checkpoint is of method {manifest['method']}, which {method} cannot resume", folder)
        mine = self.comm.share(self.scenarios and manifest["parts"][-1]["stop"])
        overlapping = [part for part in manifest["parts"] if part["start"] < mine.stop and mine.start < part["stop"]]
        pieces = []
        # A rank without scenarios still needs the arrays' names and widths.
        for part in overlapping or manifest["parts"][-1:]:
            rows = slice(max(mine.start - part["start"], 0), max(mine.stop - part["start"], 0))
            pieces.append({name: array[rows].copy() for name, array in _read_arrays(folder, part).items()})
        by_scenario = {name: np.concatenate([piece.pop(name) for piece in pieces]) for name in list(pieces[0])}
        return State(method, manifest["iteration"], _read_arrays(folder, manifest["shared"]), by_scenario)


def checkpointed_method(directory: RunDirectory) -> str | None:
    """The method that wrote the newest checkpoint whose manifest is intact."""
    for folder in directory.checkpoints():
        with suppress(_DamageError):
            return str(_read_manifest(folder / MANIFEST)["method"])
    return None


class _DamageError(Exception):
    """A file of a checkpoint is missing or is not as it was written."""


def _write_arrays(path: Path, arrays: Mapping[str, Floats]) -> dict[str, Any]:
    with replacing(path, "wb", durable=True) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]
    return {"file": path.name, "sha256": file_digest(path)}


def _read_arrays(folder: Path, entry: Mapping[str, Any]) -> dict[str, Floats]:
    path = folder / entry["file"]
    if not path.exists():
        raise _DamageError(f"{path.name} is missing")
    if file_digest(path) != entry["sha256"]:
        raise _DamageError(f"{path.name} does not match its checksum")
    with np.load(path, allow_pickle=False) as stored:
        # Under NumPy before 2.2, earlier releases stored this argument of `savez` as if it were an array.
        return {name: stored[name] for name in stored if name != "allow_pickle"}


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        manifest = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError):
        raise _DamageError(f"{path.name} is missing") from None
    except ValueError:
        manifest = None
    if not isinstance(manifest, dict) or manifest.pop("sha256", None) != _checksum(manifest):
        raise _DamageError(f"{path.name} does not match its checksum")
    require_known_format(manifest["format"], CHECKPOINT_FORMAT, path)
    return manifest


def _checksum(manifest: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(manifest, sort_keys=True).encode()).hexdigest()
