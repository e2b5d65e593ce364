"""A simulated spoofer for PX4 SITL. Its false fixes reach EKF2 itself, and it publishes signal strength."""

import cmath
import math
import subprocess
import time
from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import String

from gps_resilience.nodes import wire
from gps_resilience.nodes.base import LATCHED, run
from gps_resilience.nodes.simulated.base import ScenarioSettings, SimulatorNode
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import STEP_S, GpsFix
from gps_resilience.sim.firmware import sitl
from gps_resilience.sim.firmware.operator import Operator
from gps_resilience.sim.physics.noise import planar_normals
from gps_resilience.sim.physics.receiver import Faults
from gps_resilience.sim.physics.transmitters import Transmitters
from gps_resilience.sim.physics.world import EPOCH_S, truth_of

START_TIMEOUT_S = 10.0
SILENT_TIMEOUT_S, ARMING_TIMEOUT_S = 75.0, 25.0  # on the wall clock, and on the simulator's
LIFTED_M = 0.3
# As PX4's own simulated receiver.
ACCURACY_M, NOISE_M, NOISE_MPS = 0.9, 0.2, 0.07


class Settings(ScenarioSettings):
    simulator: Literal["gz", "sih"] = "gz"
    instance: int = Field(0, ge=0, le=9)
    world: str = "default"
    model: str = "x500"


class SitlSpoofer(SimulatorNode):
    def __init__(self) -> None:
        super().__init__("sitl_spoofer")
        self._settings = settings = self.load(Settings)
        self._scenario = settings.load()
        self._transmitters = Transmitters(self._scenario, settings.seed)
        self._normals = planar_normals(np.random.default_rng([settings.seed, 2]))
        self._receiver = sitl.SimulatedReceiver(settings.instance)
        self._source: sitl.TruthSource
        if settings.simulator == "sih":
            self._source = sitl.SihTruth(settings.instance)
        else:
            self._source = sitl.GazeboTruth(settings.world, f"{settings.model}_{settings.instance}")
        self._origin: MapOrigin | None = None
        self._requests: list[subprocess.Popen[bytes]] = []
        self._faults, self._operator = (
            Faults(self._scenario.faults, settings.seed, STEP_S),
            Operator(self._receiver.link),
        )
        self._first: sitl.TrueState | None = None
        self._take_off_s, self._sent_s = math.inf, -math.inf
        self._mode = "no word from the nodes"
        self.listen(String, "mode", lambda message: setattr(self, "_mode", message.data), LATCHED)
        self.listen(NavSatFix, "origin", self._on_origin, LATCHED)
        self.every(0.02, self._relay)

    def _on_origin(self, message: NavSatFix) -> None:
        if self._origin is None and self._settings.simulator == "gz":
            for index, spoofer in enumerate(self._scenario.spoofers):
                name = f"spoofer_{self._settings.instance}_{index}"
                request = sitl.zone_request(self._settings.world, name, complex(*spoofer.position), spoofer.range)
                self._requests.append(subprocess.Popen(request, stdout=subprocess.DEVNULL))
        first, self._origin = self._origin is None, wire.map_origin(message)
        if first and self._scenario.has_mission:
            self._operator.load(self._scenario.flight_plan(self._origin), self._scenario.stops[-1].number)

    def _give_up(self, why: str, code: int = 1) -> None:
        self.get_logger().error(why)
        self.exit_code = code

    def _relay(self) -> None:
        ready, waited_s = self._receiver.is_ready(), time.monotonic() - self._opened_s
        true = self._source.newest() if ready else None
        if true and true.time_s - self._sent_s >= 0.95 * STEP_S:
            self._sent_s, self._first = true.time_s, self._first or true
            self._send(true, self._first)
            self._operate(true.time_s - self._first.time_s)
        elif not ready and waited_s > START_TIMEOUT_S and not sitl.sitl_is_running(self._settings.instance):
            self._give_up("refusing to run: PX4 SITL is not running on this machine", 2)
        elif self._first is None and waited_s > SILENT_TIMEOUT_S:
            self._give_up(
                "the flight never began: "
                + ("the simulator gives no truth" if ready else f"PX4 has not booted in {SILENT_TIMEOUT_S:g} s")
            )

    def _operate(self, time_s: float) -> None:
        operator, left_to_user = self._operator, self._mode.startswith("monitor")
        operator.update(time_s, nodes_ready=left_to_user or self._mode.startswith("guard"))
        if time_s > ARMING_TIMEOUT_S and not operator.has_armed and (self._scenario.has_mission or not left_to_user):
            self._give_up(f"the flight never began: {operator.complaint or 'PX4 did not arm'} ({self._mode})")

    def _send(self, true: sitl.TrueState, first: sitl.TrueState) -> None:
        # Until the nodes have an origin there is no `map` to place a zone in, and the fixes are honest.
        origin = self._origin or MapOrigin(true.latitude_deg, true.longitude_deg, true.height_m)
        position_m, height_m = origin.to_map(true.latitude_deg, true.longitude_deg), true.height_m - first.height_m
        if height_m > LIFTED_M:
            self._take_off_s = min(self._take_off_s, true.time_s)
        time_s, flight_s = true.time_s - first.time_s, max(true.time_s - self._take_off_s, 0.0)
        noisy = (position_m + NOISE_M * next(self._normals), true.velocity_mps + NOISE_MPS * next(self._normals))
        fix = GpsFix(
            time_s, *noisy, ACCURACY_M, height_m=true.height_m, climb_mps=true.climb_mps, utc_s=EPOCH_S + time_s
        )
        if self._origin:
            self._transmitters.update(flight_s, position_m, height_m * (height_m > LIFTED_M))
            fix = self._transmitters.corrupt(
                self._faults.apply(fix, flight_s), flight_s, (position_m, true.velocity_mps)
            )
            truth = truth_of(
                time_s, position_m, true.velocity_mps, height_m, self._transmitters, self._operator.finished
            )
            self.truths.publish(wire.record_message(self.now_s(), truth))
            if self._scenario.signal_strength:
                heading_rad = cmath.phase(true.velocity_mps) if abs(true.velocity_mps) > 1 else 0.0  # as PX4 flies
                self.signals.publish(wire.signal_message(self._transmitters.signal(self.now_s(), heading_rad)))
        self._receiver.send(fix, origin)

    def finish(self, spin: Callable[[], None]) -> None:
        self._source.close()
        for request in self._requests:
            request.wait()


def main() -> int:
    return run(SitlSpoofer)


if __name__ == "__main__":
    raise SystemExit(main())
