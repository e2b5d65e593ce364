"""The winds of the last minutes, as navigation believed them."""

from collections import deque

from gps_resilience.estimation.navigation import state as part
from gps_resilience.estimation.navigation.state import State
from gps_resilience.records import STEP_S

PERIOD_S, MEMORY_S = 2.0, 120.0
SETTLED_S = 10.0  # of flight; before that the wind is still being learned
WindShifts = list[tuple[float, complex]]  # each earlier wind's age in s, and its change since in m/s


class WindMemory:
    def __init__(self) -> None:
        self._winds_mps2: deque[tuple[float, complex]] = deque(maxlen=round(MEMORY_S / PERIOD_S))
        self._noted_s, self._smooth_mps2 = 0.0, 0j

    def note(self, state: State, flown_s: float) -> None:
        self._smooth_mps2 += (state.air.force_mps2(0j) - self._smooth_mps2) * STEP_S / PERIOD_S
        if flown_s < SETTLED_S:
            self._winds_mps2.clear()
        elif state.time_s - self._noted_s >= PERIOD_S:
            self._noted_s = state.time_s
            self._winds_mps2.append((state.time_s, self._smooth_mps2))

    def shifts(self, state: State) -> WindShifts:
        drag_per_s = float(state.mean[part.DRAG])
        return [
            (state.time_s - then_s, (self._smooth_mps2 - then_mps2) / drag_per_s)
            for then_s, then_mps2 in self._winds_mps2
        ]
