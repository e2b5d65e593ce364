"""The estimated wind of the last minutes."""

from collections import deque
from dataclasses import replace
from typing import NamedTuple

from gps_resilience.estimation.navigation.state import State
from gps_resilience.records import STEP_S, DragModel

PERIOD_S, MEMORY_S = 1.0, 180.0
SMOOTHING_S = 2.0
SETTLED_S = 6.0  # of flight; before that the wind is still being learned
FEWEST = 6


class WindSample(NamedTuple):
    time_s: float
    air: DragModel
    velocity_mps: complex
    force_mps2: complex  # of the air
    drag_missed_s: float  # the total time for which the drag model has not applied


class WindHistory:
    def __init__(self) -> None:
        self._past: deque[WindSample] = deque(maxlen=round(MEMORY_S / PERIOD_S))
        self._noted_s, self._smooth_mps2 = 0.0, 0j
        self._drag_missed_s = 0.0

    def note(self, state: State, flown_s: float, drag_held: bool) -> None:
        air, velocity_mps = state.air, state.velocity_mps
        self._smooth_mps2 += (air.wind_mps2 - self._smooth_mps2) * STEP_S / SMOOTHING_S
        self._drag_missed_s += STEP_S * (not drag_held)
        if flown_s < SETTLED_S:
            self._past.clear()
        elif state.time_s - self._noted_s >= PERIOD_S - STEP_S / 2:
            self._noted_s, smooth = state.time_s, replace(air, wind_mps2=self._smooth_mps2)
            self._past.append(
                WindSample(state.time_s, smooth, velocity_mps, air.force_mps2(velocity_mps), self._drag_missed_s)
            )

    def forget_after(self, time_s: float) -> None:
        while self._past and self._past[-1].time_s > time_s:
            self._past.pop()

    def since(self, time_s: float) -> list[WindSample]:
        return [each for each in self._past if each.time_s > time_s]

    def shift_mps(self, state: State, youngest_s: float, oldest_s: float) -> complex:
        """How far the wind has changed since those of that age, or the oldest that are known.

        Each goes by the drag as it was known then, since a carry-off spoils that too.
        """
        older = [each for each in self._past if state.time_s - each.time_s >= youngest_s]
        count = max(sum(state.time_s - each.time_s <= oldest_s for each in older), FEWEST)
        chosen = older[-count:] if len(older) >= FEWEST else list(self._past)[:FEWEST]
        force_mps2 = state.air.force_mps2(state.velocity_mps)
        return sum((state.velocity_mps - each.air.velocity_mps(force_mps2) for each in chosen), 0j) / max(
            len(chosen), 1
        )
