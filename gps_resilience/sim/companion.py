"""The simulated companion's mode switch: the node's own object, with memory in place of its ports and processes."""

import tempfile
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.px4.mode_switch import ModeSwitch
from gps_resilience.sim.embedded.vehicle import Report, SimulatedVehicle
from gps_resilience.sim.scenario import ORIGIN

RESTART_S = 3.0  # of a node that has died


class _MavlinkEnd:
    """As much of a pymavlink port as `Link` uses."""

    def __init__(self, vehicle: SimulatedVehicle) -> None:
        self._vehicle, self.write = vehicle, vehicle.mavlink_in.send

    def recv(self, _: int) -> bytes:
        return b"".join(self._vehicle.mavlink_out.receive())


class Companion:
    def __init__(self, parameters: Parameters, vehicle: SimulatedVehicle) -> None:
        self._parameters, self._vehicle = parameters, vehicle
        self._folder = tempfile.TemporaryDirectory()
        self._dead_until_s = 0.0
        self.switch = self._start()

    def _start(self) -> ModeSwitch:
        link = Link("simulated", port=_MavlinkEnd(self._vehicle))
        switch = ModeSwitch(self._parameters, link, Path(self._folder.name) / "journal")
        switch.set_origin(ORIGIN)
        return switch

    def is_running(self) -> bool:
        """Call this at each step. A mode switch that has died is started again."""
        mishaps, now_s = self._vehicle.world.mishaps, self._vehicle.world.time_s
        if mishaps.current("power_cut") or any(mishap.kind == "crash" for mishap in mishaps.begun):
            self._dead_until_s = now_s + RESTART_S
        if 0 < self._dead_until_s < now_s:
            self._vehicle.mavlink_out.receive()
            self.switch, self._dead_until_s = self._start(), 0.0
        return not (self._dead_until_s or mishaps.current("stall"))

    def receive(self, report: Report) -> None:
        fields: dict[str, Any] = report.fields
        if report.topic == "position_setpoint_triplet":
            fields = {"current": SimpleNamespace(**fields)}
        self.switch.receive(self._vehicle.world.time_s, report.topic, SimpleNamespace(**fields))
