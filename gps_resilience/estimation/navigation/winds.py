"""The winds of the last minutes, as navigation believed them."""

from collections import deque
from dataclasses import replace

from gps_resilience.estimation.navigation.state import State
from gps_resilience.records import STEP_S, Air

PERIOD_S, MEMORY_S = 2.0, 120.0
SETTLED_S = 6.0  # of flight; before that the wind is still being learned
WindShifts = list[tuple[float, complex]]  # each earlier wind's age in s, and its change since in m/s


class WindMemory:
    def __init__(self) -> None:
        self._past: deque[tuple[float, Air]] = deque(maxlen=round(MEMORY_S / PERIOD_S))
        self._noted_s, self._smooth_mps2 = 0.0, 0j

    def note(self, state: State, flown_s: float) -> None:
        air = state.air
        self._smooth_mps2 += (air.wind_mps2 - self._smooth_mps2) * STEP_S / PERIOD_S
        if flown_s < SETTLED_S:
            self._past.clear()
        elif state.time_s - self._noted_s >= PERIOD_S:
            self._noted_s = state.time_s
            self._past.append((state.time_s, replace(air, wind_mps2=self._smooth_mps2)))

    def shifts(self, state: State) -> WindShifts:
        """Oldest first. Each goes by the drag as it was known then, since a drag-off spoils that too."""
        force_mps2, velocity_mps = state.air.force_mps2(state.velocity_mps), state.velocity_mps
        return [(state.time_s - then_s, velocity_mps - air.velocity_mps(force_mps2)) for then_s, air in self._past]
