"""A simulated spoofer for PX4 SITL. Its false fixes reach EKF2 itself, and it publishes signal strength."""

import math
import subprocess
import time
from collections.abc import Callable
from typing import Literal

import numpy as np
from pydantic import Field
from sensor_msgs.msg import NavSatFix

from gps_resilience.nodes import wire
from gps_resilience.nodes.base import LATCHED, run
from gps_resilience.nodes.simulation import ScenarioSettings, SimulatorNode
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import STEP_S, GpsFix, SignalSample
from gps_resilience.sim import sitl
from gps_resilience.sim.noise import planar_normals
from gps_resilience.sim.transmitters import Transmitters
from gps_resilience.sim.world import truth_of

START_TIMEOUT_S = 10.0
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
        self._transmitters = Transmitters(self._scenario.spoofers, settings.seed)
        self._normals = planar_normals(np.random.default_rng([settings.seed, 2]))
        self._receiver = sitl.SimulatedReceiver(settings.instance)
        self._source: sitl.TruthSource
        if settings.simulator == "sih":
            self._source = sitl.SihTruth(settings.instance)
        else:
            self._source = sitl.GazeboTruth(settings.world, f"{settings.model}_{settings.instance}")
        self._origin: MapOrigin | None = None
        self._requests: list[subprocess.Popen[bytes]] = []
        self._first_s, self._sent_s = math.inf, -math.inf
        self.listen(NavSatFix, "origin", self._on_origin, LATCHED)
        self.every(0.02, self._relay)

    def _on_origin(self, message: NavSatFix) -> None:
        if self._origin is None and self._settings.simulator == "gz":
            for index, spoofer in enumerate(self._scenario.spoofers):
                name = f"spoofer_{self._settings.instance}_{index}"
                request = sitl.zone_request(self._settings.world, name, complex(*spoofer.position), spoofer.range)
                self._requests.append(subprocess.Popen(request, stdout=subprocess.DEVNULL))
        self._origin = MapOrigin(message.latitude, message.longitude, message.altitude)

    def _relay(self) -> None:
        if not self._receiver.is_ready():
            if time.monotonic() - self._opened_s > START_TIMEOUT_S and not sitl.sitl_is_running(
                self._settings.instance
            ):
                self.get_logger().error("refusing to run: PX4 SITL is not running on this machine")
                self.exit_code = 2
            return
        if (true := self._source.newest()) is None or true.time_s - self._sent_s < 0.95 * STEP_S:
            return
        self._sent_s, self._first_s = true.time_s, min(self._first_s, true.time_s)
        # Until the nodes have an origin there is no `map` to place a zone in, and the fixes are honest.
        origin = self._origin or MapOrigin(true.latitude_deg, true.longitude_deg, true.height_m)
        time_s, position_m = true.time_s - self._first_s, origin.to_map(true.latitude_deg, true.longitude_deg)
        noisy = (position_m + NOISE_M * next(self._normals), true.velocity_mps + NOISE_MPS * next(self._normals))
        fix = GpsFix(time_s, *noisy, ACCURACY_M)
        if self._origin:
            self._transmitters.update(time_s, position_m)
            fix = self._transmitters.corrupt(fix, time_s, position_m)
            self.truths.publish(
                wire.record_message(self.now_s(), truth_of(time_s, position_m, true.velocity_mps, self._transmitters))
            )
            if self._scenario.signal_strength:
                self.signals.publish(
                    wire.signal_message(SignalSample(self.now_s(), self._transmitters.field_power(position_m)))
                )
        self._receiver.send(fix, origin, true)

    def finish(self, spin: Callable[[], None]) -> None:
        self._source.close()
        for request in self._requests:
            request.wait()


def main() -> int:
    return run(SitlSpoofer)


if __name__ == "__main__":
    raise SystemExit(main())
