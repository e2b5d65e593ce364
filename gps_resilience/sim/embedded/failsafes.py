"""The simulated PX4's failsafes: the mode that it flies in place of the one selected. The rules are those of 1.16."""

import math
from collections.abc import Callable, Mapping

from gps_resilience.px4.status import ALTITUDE, DESCEND, HOLD, LAND, OFFBOARD, POSITION, RETURN

SEVERITY = (None, HOLD, RETURN, LAND)
DELAY_S = 5.0  # COM_FAIL_ACT_T: it holds for this long first
LINK_LOSS_S = 10.0  # COM_DL_LOSS_T
CRITICAL, EMERGENCY = 2, 3
BATTERY_ACTIONS = {(2, CRITICAL): LAND, (2, EMERGENCY): LAND, (3, CRITICAL): RETURN, (3, EMERGENCY): LAND}
FENCE_ACTIONS = {2: HOLD, 3: RETURN}
OFFBOARD_LOSS_ACTIONS = {1: ALTITUDE, 3: RETURN, 5: HOLD}


class FailsafeLogic:
    def __init__(self, parameters: Mapping[str, float]) -> None:
        self._parameters = parameters
        self._action: int | None = None
        self._latched: int | None = None  # by the link or the fence, until a mode is selected
        self._overridden: int | None = None
        self._began_s = self._linked_s = -math.inf

    def override(self) -> None:
        """Any selection of a mode ends the failsafe, until a graver one begins."""
        self._overridden, self._latched = self._action, None

    def update(self, now_s: float, battery_warning: int, linked: bool, breached: bool) -> None:
        settings = self._parameters
        self._linked_s = now_s if linked else self._linked_s
        link = SEVERITY[int(settings["NAV_DLL_ACT"])] if now_s - self._linked_s > LINK_LOSS_S else None
        fence = FENCE_ACTIONS.get(int(settings["GF_ACTION"])) if breached else None
        self._latched = max(self._latched, link, fence, key=SEVERITY.index)
        battery = BATTERY_ACTIONS.get((int(settings["COM_LOW_BAT_ACT"]), battery_warning))
        action = max(self._latched, battery, key=SEVERITY.index)
        self._began_s = now_s if self._action is None else self._began_s
        self._overridden = self._overridden if action == self._overridden else None
        self._action = action

    def mode(self, now_s: float, selected: int, can_run: Callable[[int], bool]) -> int:
        wanted, action = selected, self._action
        if action and action != self._overridden and not (action == RETURN and selected in (RETURN, LAND)):
            wanted = HOLD if now_s - self._began_s < DELAY_S else action
        elif not can_run(selected) and selected == OFFBOARD:
            wanted = OFFBOARD_LOSS_ACTIONS[int(self._parameters["COM_OBL_RC_ACT"])]
        elif not can_run(selected) and selected == POSITION:
            wanted = ALTITUDE
        return wanted if can_run(wanted) else DESCEND
