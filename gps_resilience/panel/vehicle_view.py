"""What the panel knows of one vehicle, and the few words in which it says that."""

import math
from collections import deque
from dataclasses import dataclass, field
from typing import Any, NamedTuple

GOOD, CAUTION, DANGER, UNKNOWN = "good", "caution", "danger", "unknown"
STALE_S, SILENT_NODE_S = 1.5, 4.0
TRAIL_SPACING_M, TRAIL_PLACES = 1.0, 4000
SHORT_S = 3.0
WAITING = "Waiting for the nodes. Check the vehicle's namespace and ROS_DOMAIN_ID."
ALARMS = {"spoofing": "spoofing", "jamming": "jamming", "gps_lost": "no fix"}
OTHERS_FLY = {
    "monitor": (GOOD, "PX4 or the pilot"),
    "guard": (GOOD, "PX4 or the pilot"),
    "standby": (CAUTION, "PX4 or the pilot"),
    "landed": (GOOD, "PX4: landed"),
    "released": (DANGER, "PX4 or the pilot: NOT GUARDED"),
}
ROUTINE = ("mission", "arrived", "wait")
POINTS = ("E", "NE", "N", "NW", "W", "SW", "S", "SE")
Disc = tuple[complex, float]


class Answer(NamedTuple):
    level: str
    headline: str
    detail: str = ""


@dataclass
class VehicleView:
    estimate: dict[str, Any] = field(default_factory=dict)  # as on `estimate/state`
    estimate_s: float = -math.inf
    mode: str = ""
    nodes: dict[str, tuple[float, bool, str]] = field(
        default_factory=dict
    )  # when heard, whether in error, and its word
    trail: deque[tuple[complex, bool]] = field(default_factory=lambda: deque(maxlen=TRAIL_PLACES))  # and if trusted
    mission_m: list[complex] = field(default_factory=list)
    escape_m: list[complex] = field(default_factory=list)
    fences_m: list[list[complex]] = field(default_factory=list)
    zones: list[Disc] = field(default_factory=list)
    transmitters: list[Disc] = field(default_factory=list)  # 95% regions

    def add_estimate(self, now_s: float, estimate: dict[str, Any]) -> None:
        if estimate["time_s"] < self.estimate.get("time_s", -math.inf) - STALE_S:
            self.trail.clear()  # another simulated flight
        self.estimate, self.estimate_s = estimate, now_s
        if not self.trail or abs(self.position_m - self.trail[-1][0]) > TRAIL_SPACING_M:
            self.trail.append((self.position_m, not estimate["alarm"]))

    @property
    def position_m(self) -> complex:
        return complex(*self.estimate["position_m"])

    @property
    def gps_m(self) -> complex | None:
        return None if self.estimate["integrity"] == "absent" else self.position_m + complex(*self.estimate["attack_m"])

    def is_live(self, now_s: float) -> bool:
        return now_s - self.estimate_s < STALE_S

    def may_trust(self, now_s: float) -> bool:
        return self.is_live(now_s) and bool(self.estimate["alarm"]) and self.gps_m is not None

    def may_confirm_pad(self, now_s: float) -> bool:
        """With no fix, there is no estimate until it is confirmed."""
        return not self.is_live(now_s) or (
            self.estimate.get("landed_state") == "parked" and not self.estimate.get("on_pad")
        )

    def notice(self, now_s: float) -> str:
        """What makes the rest less than the whole truth."""
        errors = [
            f"{name} has stopped" if now_s - heard_s > SILENT_NODE_S else f"{name}: {text}"
            for name, (heard_s, in_error, text) in self.nodes.items()
            if now_s - heard_s > SILENT_NODE_S or (in_error and not self._is_on_a_tile(text))
        ]
        if not self.estimate:
            return "; ".join(errors) or WAITING
        if not self.is_live(now_s):
            return f"STALE: nothing heard for {now_s - self.estimate_s:.0f} s. This is how it was then."
        if drill := self.estimate.get("drill"):
            error_m = abs(complex(*drill["drilled_m"]) - complex(*drill["true_m"]))
            errors.insert(
                0, f"DRILL, {drill['elapsed_s']:.0f} s: {error_m:.0f} m wrong, bound {drill['bound_m']:.0f} m"
            )
        return "; ".join(errors)

    def _is_on_a_tile(self, text: str) -> bool:
        """The mode switch adds any further problem to its mode, in brackets."""
        return text.startswith(("GPS distrusted", self.mode[:7] or "?")) and not text.endswith(")")

    def answers(self, now_s: float) -> list[Answer]:
        """Of GPS, who is flying, the time left, and the sensors."""
        if not self.estimate:
            return [Answer(UNKNOWN, "Not known")] * 4
        found = [self._gps(), self._pilot(now_s), self._time_left(), self._sensors()]
        return found if self.is_live(now_s) else [answer._replace(level=UNKNOWN) for answer in found]

    def _gps(self) -> Answer:
        alarm, doubt, heard = self.estimate["alarm"], self.estimate["doubt"], self.estimate.get("interference")
        if alarm:
            apart = "" if self.gps_m is None else f"; it is {abs(self.gps_m - self.position_m):.0f} m from our estimate"
            return Answer(DANGER, f"NOT TRUSTED: {ALARMS.get(alarm['reason'], alarm['reason'])}", doubt + apart)
        if heard:
            turns = math.atan2(*heard["louder"][::-1]) / math.tau if heard["louder"] else None
            way = "" if turns is None else f", louder to the {POINTS[round(turns * len(POINTS)) % len(POINTS)]}"
            return Answer(
                CAUTION, "Trusted, in interference", f"{heard['raised_db']:.0f} dB above the quiet level{way}"
            )
        return Answer(CAUTION, "Trusted, but degraded", doubt) if doubt else Answer(GOOD, "Trusted")

    def _pilot(self, now_s: float) -> Answer:
        mode, _, cause = self.mode.partition(": ")
        if not mode or now_s - self.nodes.get("mode_switch", (now_s,))[0] > SILENT_NODE_S:
            return Answer(UNKNOWN, "Not known", "no word from the mode switch")
        if mode in OTHERS_FLY:
            return Answer(*OTHERS_FLY[mode], f"{mode}: {cause}")
        return Answer(GOOD if mode in ROUTINE and not self.estimate["alarm"] else CAUTION, f"The guard: {mode}", cause)

    def _time_left(self) -> Answer:
        alarm, bound = self.estimate["alarm"], f"the position is within {self.estimate['error_bound_m']:.0f} m"
        if not alarm:
            left_s = self.estimate["escape_time_s"]
            return Answer(GOOD if left_s >= SHORT_S else CAUTION, f"{left_s:.0f} s, if GPS failed now", bound)
        if any((each["sensor"], each["state"]) == ("map", "good") for each in self.estimate.get("sensors", ())):
            return Answer(GOOD, "No limit, on the map", bound)
        if (left_s := alarm["deadline_s"] - self.estimate["time_s"]) <= 0:
            return Answer(DANGER, f"None: {-left_s:.0f} s over", f"beyond the tolerance; {bound}")
        return Answer(CAUTION, f"{left_s:.0f} s", f"until the error may pass the tolerance; {bound}")

    def _sensors(self) -> Answer:
        states = {report["sensor"]: report["state"] for report in self.estimate.get("sensors", ())}
        good = [name for name, state in states.items() if state == "good"]
        others = ", ".join(f"{name}: {state}" for name, state in states.items() if name not in good)
        if not self.estimate["alarm"]:
            spare = f"in reserve: {', '.join(good)}" if good else "nothing in reserve but the IMU and drag"
            return Answer(GOOD, "GPS and IMU", "; ".join(filter(None, (spare, others))))
        if self.estimate.get("on_pad") and not good:
            return Answer(CAUTION, "IMU, from the surveyed pad", others)
        if good or self.estimate["integrity"] == "offset":
            return Answer(CAUTION, f"IMU and {', '.join(good) or 'the motion of GPS'}", others)
        return Answer(DANGER, "IMU and drag alone", others)
