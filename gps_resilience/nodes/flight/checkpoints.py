"""Keeps the estimator's checkpoint in a file, from a thread of its own, so that a slow disk holds nothing up."""

import contextlib
import math
import os
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from gps_resilience.estimation.checkpoint import Checkpoint
from gps_resilience.files import user_directory, vehicle_name
from gps_resilience.records import Estimate, Stance

PERIOD_S = 1.0


class Checkpoints:
    def __init__(self, namespace: str) -> None:
        in_memory = os.environ.get("RUNTIME_DIRECTORY")
        folder = Path(in_memory) if in_memory else user_directory("STATE", ".local/state", create=False)
        self._path = folder / f"checkpoint-{vehicle_name(namespace)}.json"
        self._writer = ThreadPoolExecutor(1)
        self._writing: Future[None] | None = None
        self._kept_s, self._kept = -math.inf, (True, False)

    def read(self) -> Checkpoint | None:
        try:
            return Checkpoint.model_validate_json(self._path.read_bytes())
        except (OSError, ValueError):
            return None

    def keep(self, estimate: Estimate, checkpoint: Callable[[], Checkpoint | None]) -> None:
        flying, _ = now = estimate.stance is Stance.FLYING, estimate.alarm is not None
        due = now != self._kept or (flying and abs(estimate.time_s - self._kept_s) >= PERIOD_S)
        if due and (self._writing is None or self._writing.done()):
            self._kept_s, self._kept = estimate.time_s, now
            self._writing = self._writer.submit(self._write, checkpoint() if flying else None)

    def _write(self, checkpoint: Checkpoint | None) -> None:
        with contextlib.suppress(OSError):  # the tracker already reports a disk that cannot be written
            if checkpoint is None:
                self._path.unlink()
                return
            self._path.parent.mkdir(parents=True, exist_ok=True)
            (draft := self._path.with_suffix(".new")).write_text(checkpoint.model_dump_json())
            draft.replace(self._path)
