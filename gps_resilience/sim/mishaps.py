"""What a scenario can have go wrong besides GPS, and the state of the links to the companion."""

import math
from typing import ClassVar, Literal

from pydantic import Field, model_validator

from gps_resilience.parameters import Checked, Number, OfSomeKind
from gps_resilience.sim.physics.attack import Point, Velocity


class Mishap(OfSomeKind):
    COMMON_KEYS: ClassVar = {"at", "after"}
    KEYS: ClassVar = {
        "power_cut": {"lasts"},
        "crash": set(),
        "stall": {"lasts"},
        "mavlink_lost": {"lasts"},
        "dds_lost": {"lasts"},
        "ground_link_lost": {"lasts"},
        "sensor_fails": {"lasts"},
        "sensor_turned": {"lasts", "degrees"},
        "moving_ground": {"lasts", "velocity"},
        "short_range": {"lasts"},
        "hill": set(),
        "pressure": {"lasts", "metres"},
        "poor_accuracy": {"lasts", "accuracy"},
        "select": {"mode"},
        "go_to": {"position"},
    }

    kind: str
    at: Number | None = Field(default=None, ge=0)  # seconds after take-off
    after: Number | None = Field(default=None, ge=0)  # seconds after a spoofer first caught the receiver
    lasts: Number | None = Field(default=None, gt=0)  # None: for good
    accuracy: Number = Field(default=4.0, gt=0, le=30)
    degrees: Number = Field(default=180.0, ge=-360, le=360)
    velocity: Velocity = (0.0, 1.0)
    metres: Number = Field(default=7.0, ge=-100, le=100)
    mode: Literal["mission", "hold", "return", "land", "position"] = "return"
    position: Point = (0.0, 0.0)

    @model_validator(mode="after")
    def _has_one_onset(self) -> "Mishap":
        if (self.at is None) == (self.after is None):
            raise ValueError("give either at or after")
        return self


class Links(Checked):
    """Of DDS and of MAVLink, in each direction."""

    delay: Number = Field(default=0.0, ge=0, le=5)  # seconds
    loss: Number = Field(default=0.0, ge=0, le=1)  # the share of the messages


class Px4Settings(Checked):
    """The simulated PX4's parameters. The defaults are the manual's, for a flight with no pilot."""

    EKF2_GPS_CTRL: int = Field(default=7, ge=0, le=15)
    EKF2_AGP_CTRL: int = Field(default=1, ge=0, le=3)
    COM_OBL_RC_ACT: Literal[1, 3, 5] = 3  # Altitude, Return or Hold
    COM_LOW_BAT_ACT: Literal[0, 2, 3] = 0  # warn; land when critical; return when critical, and land in an emergency
    NAV_DLL_ACT: Literal[0, 1, 2, 3] = 0  # nothing, Hold, Return or Land
    GF_ACTION: Literal[0, 1, 2, 3] = 1  # nothing, warn, Hold or Return
    RTL_RETURN_ALT: Number = Field(default=10.0, ge=0, le=500)


class Schedule:
    """Which of a scenario's mishaps are happening."""

    def __init__(self, mishaps: list[Mishap]) -> None:
        self._waiting, self._attacked_s = list(mishaps), math.inf
        self._lasting: list[tuple[Mishap, float]] = []
        self.begun: list[Mishap] = []  # at the last update

    def update(self, flight_s: float, attacked: bool) -> None:
        self._attacked_s = min(self._attacked_s, flight_s) if attacked else self._attacked_s
        self.begun = [each for each in self._waiting if flight_s > self._onset_s(each)]
        for mishap in self.begun:
            self._waiting.remove(mishap)
            self._lasting.append((mishap, flight_s + (mishap.lasts or math.inf)))
        self._lasting = [(mishap, end_s) for mishap, end_s in self._lasting if flight_s < end_s]

    def _onset_s(self, mishap: Mishap) -> float:
        return self._attacked_s + (mishap.after or 0.0) if mishap.at is None else mishap.at

    def current(self, *kinds: str) -> Mishap | None:
        for mishap, _ in self._lasting:
            if mishap.kind in kinds:
                return mishap
        return None
