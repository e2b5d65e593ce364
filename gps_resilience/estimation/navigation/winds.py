"""The winds of the last minutes, as learned from trusted GPS."""

from collections import deque

from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.state import State

PERIOD_S, MEMORY_S = 4.0, 120.0
SETTLED_S = 10.0  # of flight; before that the wind is still being learned
WindShifts = list[tuple[float, complex]]  # each earlier wind's age in s, and its change since in m/s


class WindMemory:
    def __init__(self) -> None:
        self._winds_mps2: deque[tuple[float, complex]] = deque(maxlen=round(MEMORY_S / PERIOD_S))
        self._noted_s = 0.0

    def note(self, state: State, flown_s: float) -> None:
        if flown_s < SETTLED_S:
            self._winds_mps2.clear()
        elif state.time_s - self._noted_s >= PERIOD_S:
            self._noted_s = state.time_s
            self._winds_mps2.append((state.time_s, state.air.force_mps2(0j)))

    def shifts(self, state: State) -> WindShifts:
        now_mps2, drag_per_s = state.air.force_mps2(0j), float(state.mean[part.DRAG])
        return [(state.time_s - then_s, (now_mps2 - then_mps2) / drag_per_s) for then_s, then_mps2 in self._winds_mps2]
