"""Keeps the estimator's checkpoint in a file."""

import math
import os
from collections.abc import Callable
from pathlib import Path

from gps_resilience.estimation.checkpoint import Checkpoint
from gps_resilience.records import Estimate, LandedState
from gps_resilience.storage.state_file import StateFile, with_checksum
from gps_resilience.storage.user_files import state_folder, vehicle_name

PERIOD_S = 1.0


class Checkpoints:
    def __init__(self, namespace: str) -> None:
        in_memory = os.environ.get("RUNTIME_DIRECTORY")
        folder = Path(in_memory) if in_memory else state_folder()
        self._file = StateFile(folder / f"checkpoint-{vehicle_name(namespace)}.json", durable=False)
        self._kept_s, self._kept = -math.inf, (True, False)

    def read(self) -> Checkpoint | None:
        return self._file.read(Checkpoint)

    def keep(self, estimate: Estimate, checkpoint: Callable[[], Checkpoint | None]) -> None:
        flying, _ = now = estimate.landed_state is LandedState.FLYING, estimate.alarm is not None
        if now != self._kept or (flying and abs(estimate.time_s - self._kept_s) >= PERIOD_S):
            self._kept_s, self._kept, saved = estimate.time_s, now, checkpoint() if flying else None
            self._file.write(with_checksum(saved) if saved else None)
