"""Finished chunks of replicates on disk, so that a run that stops can go on, and memory stays small."""

import json
import shutil
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from typing_extensions import TypedDict

from abm.replicates.batch import Batch
from experiments.saving.folders import write_whole
from ode_reference.arrays import Integers
from ode_reference.loading.schema import validate


class _Label(TypedDict, total=False):
    fingerprint: str
    seed: int


class Checkpoint:
    def __init__(self, folder: Path) -> None:
        self.home = folder / ".hivabm-unfinished"
        self._label = self.home / "experiment.json"

    def label(self) -> _Label:
        """Of the unfinished run here, if there is one."""
        with suppress(OSError, ValueError):
            return validate(_Label, json.loads(self._label.read_bytes()))
        return {}

    def begin(self, fingerprint: str, seed: int) -> None:
        """Keep the chunks only if they are this experiment's."""
        if self.label().get("fingerprint") != fingerprint:
            self.remove()
            self.home.mkdir()
            content = json.dumps({"fingerprint": fingerprint, "seed": seed})
            write_whole(self._label, lambda path: path.write_text(content))

    @property
    def was_saving(self) -> bool:
        """Whether result files in the folder are this run's own, from a save that was cut short."""
        return self._label.exists() and (self.home / "saving").exists()

    def mark_saving(self) -> None:
        (self.home / "saving").touch()

    def remove(self) -> None:
        self._label.unlink(missing_ok=True)  # first, so that chunks are never left with a wrong label
        if self.home.exists():
            shutil.rmtree(self.home)

    def _path(self, cell: int, first: int, part: str) -> Path:
        return self.home / f"{cell}-{first}-{part}.npy"

    def has(self, cell: int, chunk: range) -> bool:
        try:
            return len(self.outcomes(cell, chunk)) == len(chunk) == len(self.counts(cell, chunk, slice(1)))
        except (OSError, ValueError, EOFError):
            return False

    def save(self, cell: int, batch: Batch) -> None:
        by_time = batch.counts.transpose(1, 0, 2).astype(np.min_scalar_type(batch.counts.max()), order="C")
        for part, array in (("outcomes", batch.outcomes), ("counts", by_time)):
            write_whole(self._path(cell, batch.first, part), partial(_write, array))

    def outcomes(self, cell: int, chunk: range) -> NDArray[np.void]:
        return np.asarray(np.load(self._path(cell, chunk.start, "outcomes")))

    def counts(self, cell: int, chunk: range, times: slice) -> Integers:
        """By replicate, time and column."""
        stored = np.load(self._path(cell, chunk.start, "counts"), mmap_mode="r")
        return np.array(stored[times].transpose(1, 0, 2), dtype=np.int64, order="C")


def _write(array: NDArray[np.generic], path: Path) -> None:
    """Through Python's own file, which names the cause when the disk is full."""
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(file, np.lib.format.header_data_from_array_1_0(array))
        file.write(array.tobytes())
