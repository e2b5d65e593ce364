"""The simulated companion's mode switch: the node's own object, with memory in place of its ports and processes."""

import math
from types import SimpleNamespace
from typing import Any

from gps_resilience.parameters import Parameters
from gps_resilience.px4.link import safety_monitor
from gps_resilience.px4.link.mavlink import Link
from gps_resilience.px4.mode_switch import ModeSwitch, Ports
from gps_resilience.sim.embedded.vehicle import Report, SimulatedVehicle
from gps_resilience.sim.scenario import ORIGIN
from gps_resilience.storage.state_file import Storage

RESTART_S = 3.0  # of a node that has died


class _MavlinkEnd:
    """As much of a pymavlink port as `Link` uses."""

    def __init__(self, vehicle: SimulatedVehicle) -> None:
        self._vehicle, self.write = vehicle, vehicle.mavlink_in.send

    def recv(self, _: int) -> bytes:
        return b"".join(self._vehicle.mavlink_out.receive())


class _Monitor:
    """The safety monitor's own checks, in this process."""

    def __init__(self, vehicle: SimulatedVehicle) -> None:
        self._vehicle, self._monitor = vehicle, safety_monitor.Monitor()
        self._heard_s, self._verdict = math.inf, ""

    def send(self, report: safety_monitor.Report) -> None:
        self._heard_s = self._vehicle.world.time_s
        if "frames" in report:
            self._monitor.setup = report
        elif names := self._monitor.check(report):
            self._verdict = self._monitor.order
            self._act(names)

    def take_verdict(self) -> str:
        verdict, self._verdict = self._verdict, ""
        return verdict

    def wait(self, has_ended: bool) -> None:
        if has_ended or self._vehicle.world.time_s - self._heard_s > self._monitor.timeout_s:
            self._act(self._monitor.silence())

    def _act(self, names: list[str]) -> None:
        for name in safety_monitor.with_repeats(names):
            if frame := self._monitor.setup["frames"].get(name):
                self._vehicle.mavlink_in.send(bytes.fromhex(frame))


class Companion:
    def __init__(self, parameters: Parameters, vehicle: SimulatedVehicle) -> None:
        self._parameters, self._vehicle = parameters, vehicle
        self._files = Storage(), Storage(), Storage()
        self._dead_until_s = 0.0
        self._start()

    def _start(self) -> None:
        link, self._monitor = Link("simulated", port=_MavlinkEnd(self._vehicle)), _Monitor(self._vehicle)
        monitor = self._monitor if self._parameters.control else None
        self.switch = ModeSwitch(self._parameters, Ports(link, monitor, *self._files, is_pad_confirmed=True))
        self.switch.set_origin(ORIGIN)

    def is_running(self) -> bool:
        """Call this at each step. A mode switch that has died is started again."""
        mishaps, now_s = self._vehicle.world.mishaps, self._vehicle.world.time_s
        if mishaps.current("power_cut") or any(mishap.kind == "crash" for mishap in mishaps.begun):
            self._dead_until_s = now_s + RESTART_S
        self._monitor.wait(has_ended=self._dead_until_s > 0)
        if 0 < self._dead_until_s < now_s:
            self._vehicle.mavlink_out.receive()
            self._dead_until_s = 0.0
            self._start()
        return not (self._dead_until_s or mishaps.current("stall"))

    def receive(self, report: Report) -> None:
        fields: dict[str, Any] = report.fields
        if report.topic == "position_setpoint_triplet":
            fields = {"current": SimpleNamespace(**fields)}
        self.switch.receive(self._vehicle.world.time_s, report.topic, SimpleNamespace(**fields))
