"""Keeps the record of each flight. It lives in the tracker's process, without which a flight can go on."""

import math
from pathlib import Path

from nav_msgs.msg import Path as PathMessage
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from gps_resilience.nodes import wire
from gps_resilience.nodes.base import LATCHED, FlightNode
from gps_resilience.recording.record import Moment, RecordedZone, default_folder
from gps_resilience.recording.writer import RecordWriter
from gps_resilience.records import Estimate, LandedState, Mode, Zone

PERIOD_S, ZONE_PERIOD_S = 1.0, 5.0
STARTING_S = 2.0  # a vehicle counts as flying until PX4 has said otherwise


class RecordKeeper:
    def __init__(self, node: FlightNode) -> None:
        settings, namespace = node.parameters, node.get_namespace().strip("/")
        folder = Path(settings.record_dir).expanduser() if settings.record_dir else default_folder() / namespace
        self.writer = RecordWriter(folder, settings.records_kept)
        self._mode, self._cause = Mode.STANDBY, ""
        self._last: Moment | None = None
        self._armed_s, self._zones_s = math.inf, -math.inf
        node.listen(String, "mode", self._on_mode, LATCHED)
        node.listen(NavSatFix, "origin", lambda at: self.writer.add(origin_deg=[at.latitude, at.longitude]), LATCHED)
        node.listen(PathMessage, "mission/path", self._on_path, LATCHED)
        node.listen(PathMessage, "mission/camera_lines", self._on_lines, LATCHED)
        node.listen(MarkerArray, "mission/fence", self._on_fence, LATCHED)

    def _on_mode(self, message: String) -> None:
        self._mode, self._cause = wire.mode_and_cause(message)

    def _on_path(self, message: PathMessage) -> None:
        self.writer.add(plan_m=[wire.planar(pose.pose.position) for pose in message.poses])

    def _on_lines(self, message: PathMessage) -> None:
        ends_m = [wire.planar(pose.pose.position) for pose in message.poses]
        self.writer.add(camera_lines_m=[list(line) for line in zip(ends_m[::2], ends_m[1::2])])

    def _on_fence(self, message: MarkerArray) -> None:
        self.writer.add(fence_m=[list(map(wire.planar, area.points[:-1])) for area in message.markers if area.points])

    def update(self, estimate: Estimate, zones: tuple[Zone, ...], height_m: float | None, saturated: bool) -> None:
        """A flight lasts from arming to disarming."""
        last, disarmed = self._last, estimate.landed_state is LandedState.PARKED
        if last is None:
            self._armed_s = math.inf if disarmed else min(self._armed_s, estimate.time_s)
            if estimate.time_s - self._armed_s < STARTING_S:
                return
        time_s = estimate.time_s - self._armed_s
        is_news = last is None or disarmed or (last.mode, last.integrity) != (self._mode, estimate.integrity)
        if is_news or (last and abs(time_s - last.time_s) >= PERIOD_S - 1e-3):
            self._last = Moment.of(time_s, estimate, self._mode, self._cause, height_m, saturated)
            self.writer.add(moment=self._last)
        # A zone may be dropped after its alarm, and the paper's tracker marks none as suspected.
        if zones and not estimate.alarm and (is_news or abs(time_s - self._zones_s) >= ZONE_PERIOD_S):
            self._zones_s = time_s
            self.writer.add(zones=[RecordedZone.of(zone) for zone in zones])
        if disarmed:
            self._last, self._armed_s = None, math.inf
            self.writer.add(landed=True)
