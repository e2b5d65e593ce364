"""PX4 SITL: where the vehicle truly is, and a simulated receiver whose fixes reach EKF2.

The receiver joins PX4 as its second one, over MAVLink, and the launch file makes that the primary. The stock one is
given no satellites, so that there is nothing to fall back on. PX4 and its models stay stock.
"""

import json
import queue
import subprocess
import threading
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from gps_resilience.errors import UserError
from gps_resilience.px4.frames import MapOrigin, from_ned
from gps_resilience.px4.link.mavlink import Link, connect
from gps_resilience.records import GpsFix

SIH_TRUTH_PORT = 19410
RECEIVER_PORT = 14030  # PX4's payload link, which leaves 14540 to the user
SATELLITES = 14
OPERATOR_COMPONENT = 190


@dataclass(frozen=True)
class TrueState:
    time_s: float  # the simulator's; SIH gives none, and runs in real time
    latitude_deg: float
    longitude_deg: float
    height_m: float
    velocity_mps: complex
    climb_mps: float


class TruthSource(Protocol):
    def newest(self) -> TrueState | None: ...
    def close(self) -> None: ...


def sitl_is_running(instance: int) -> bool:
    """Only PX4's desktop build holds this socket open, and only on this machine."""
    return any(line.endswith(f" /tmp/px4-sock-{instance}") for line in Path("/proc/net/unix").read_text().splitlines())


class SihTruth:
    def __init__(self, instance: int) -> None:
        self._link = connect(f"udpin:127.0.0.1:{SIH_TRUTH_PORT + instance}")

    def newest(self) -> TrueState | None:
        state = None
        while (m := self._link.recv_msg()) is not None:
            if m.get_type() == "HIL_STATE_QUATERNION" and (m.lat or m.lon):
                velocity_mps = from_ned(m.vx, m.vy) / 100
                state = TrueState(time.monotonic(), m.lat * 1e-7, m.lon * 1e-7, m.alt * 1e-3, velocity_mps, -m.vz / 100)
        return state

    def close(self) -> None:
        self._link.close()


def parse_navsat(line: str) -> TrueState:
    """One gz.msgs.NavSat as JSON, which leaves out every zero and quotes 64-bit integers."""
    fields = json.loads(line)
    stamp = fields.get("header", {}).get("stamp", {})
    names = ("latitudeDeg", "longitudeDeg", "altitude", "velocityEast", "velocityNorth", "velocityUp")
    latitude_deg, longitude_deg, height_m, east, north, up = (float(fields.get(name, 0.0)) for name in names)
    time_s = int(stamp.get("sec", 0)) + 1e-9 * int(stamp.get("nsec", 0))
    return TrueState(time_s, latitude_deg, longitude_deg, height_m, complex(east, north), up)


class GazeboTruth:
    """The model's NavSat sensor has no noise of its own: PX4's bridge adds that."""

    def __init__(self, world: str, model: str) -> None:
        topic = f"/world/{world}/model/{model}/link/base_link/sensor/navsat_sensor/navsat"
        try:
            self._echo = subprocess.Popen(
                ["gz", "topic", "-e", "--json-output", "-t", topic], stdout=subprocess.PIPE, text=True
            )
        except OSError:
            raise UserError("the gz command is missing: install Gazebo Harmonic, or use simulator:=sih") from None
        self._lines: queue.SimpleQueue[str] = queue.SimpleQueue()
        threading.Thread(target=self._read, daemon=True).start()

    def _read(self) -> None:
        for line in self._echo.stdout or ():
            self._lines.put(line)

    def newest(self) -> TrueState | None:
        lines = [line for _ in range(self._lines.qsize()) if (line := self._lines.get()).startswith("{")]
        return parse_navsat(lines[-1]) if lines else None

    def close(self) -> None:
        self._echo.terminate()
        self._echo.wait()


def zone_request(world: str, name: str, centre_m: complex, range_m: float) -> list[str]:
    """The command that puts a translucent cylinder, with no collision, into a running Gazebo world."""
    sdf = (
        f"<sdf version='1.9'><model name='{name}'><static>true</static>"
        f"<pose>{centre_m.real:.2f} {centre_m.imag:.2f} 10 0 0 0</pose><link name='zone'><visual name='zone'>"
        f"<geometry><cylinder><radius>{range_m:.2f}</radius><length>20</length></cylinder></geometry>"
        "<material><ambient>0.85 0.37 0 1</ambient><diffuse>0.85 0.37 0 1</diffuse></material>"
        "<transparency>0.75</transparency><cast_shadows>false</cast_shadows></visual></link></model></sdf>"
    )
    types = ["--reqtype", "gz.msgs.EntityFactory", "--reptype", "gz.msgs.Boolean"]
    return ["gz", "service", "-s", f"/world/{world}/create", *types, "--timeout", "5000", "--req", f'sdf: "{sdf}"']


class SimulatedReceiver:
    """Its address is fixed to this machine, and it sends nothing unless PX4 SITL is running here."""

    def __init__(self, instance: int) -> None:
        self._instance = instance
        # PX4 takes HIL_GPS only from its own system id.
        self.link = Link(f"udpin:127.0.0.1:{RECEIVER_PORT + instance}", instance + 1, OPERATOR_COMPONENT)
        self.link.listen("GPS_RAW_INT", self._on_stock_receiver)
        self._confirmed = False

    def _on_stock_receiver(self, _: Any) -> None:
        self._confirmed = self._confirmed or sitl_is_running(self._instance)

    def is_ready(self) -> bool:
        """SITL is up, and its own receiver has taken the first place."""
        self.link.poll()
        return self._confirmed

    def send(self, fix: GpsFix, origin: MapOrigin) -> None:
        if not self._confirmed:
            raise UserError("the simulated spoofer runs only against PX4 SITL on this machine")
        latitude_deg, longitude_deg = origin.to_geodetic(fix.position_m or 0j)
        velocity_cmps = 100 * (fix.velocity_mps or 0j)
        place = (round(latitude_deg * 1e7), round(longitude_deg * 1e7), round((fix.height_m or 0.0) * 1e3))
        speeds = (abs(velocity_cmps), velocity_cmps.imag, velocity_cmps.real, -100 * (fix.climb_mps or 0.0))
        accuracy_cm, unknown = round(100 * fix.position_accuracy_m), 65535
        fix_type = 0 if fix.position_m is None else 3
        bounded = (max(min(round(speed), 32767), -32767) for speed in speeds)
        utc_us = max(round((fix.utc_s or 0.0) * 1e6), 0)
        self.link.mav.hil_gps_send(
            utc_us, fix_type, *place, accuracy_cm, 2 * accuracy_cm, *bounded, unknown, SATELLITES
        )
