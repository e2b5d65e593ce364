"""A downward camera as a sensor of motion and of place."""

import math
from collections import deque
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from sensor_msgs.msg import CameraInfo, Image, NavSatFix
from std_msgs.msg import Float64

from gps_resilience.nodes import pictures, wire
from gps_resilience.nodes.base import ERROR, LATCHED, OK, RELIABLE, WARN, FlightNode, Health, run
from gps_resilience.px4.frames import MapOrigin, flip_attitude
from gps_resilience.px4.topics import Px4Topics
from gps_resilience.records import Estimate, GimbalSample, PositionFix
from gps_resilience.vision.camera import Camera
from gps_resilience.vision.maps.locator import Locator
from gps_resilience.vision.maps.site_map import SiteMap
from gps_resilience.vision.opencv import opencv
from gps_resilience.vision.views import Lens, Picture

ATTITUDE_DEPTH = 100
SILENT_S = 2.0
LAGS = 10


class CameraNode(FlightNode):
    def __init__(self) -> None:
        super().__init__("camera", is_urgent=False)
        opencv()
        px4, self._camera = Px4Topics(), Camera(self.parameters)
        self._site = SiteMap(Path(self.parameters.map_file)) if self.parameters.map_file else None
        self._gimbals, self._has_told = self.poller(DiagnosticArray, "gimbal/state"), False
        self._lens: Lens | None = None
        self._lens_problem = f"no calibration on {pictures.INFO_TOPIC}"
        self._offset_s = self._attitude_s = math.nan
        self._lags_s: deque[float] = deque(maxlen=LAGS)  # of the estimator's clock behind ours
        self._samples = self.create_publisher(DiagnosticArray, "sensor/state", RELIABLE)
        self._attitudes = self.poller(px4.type("vehicle_attitude"), px4.name("vehicle_attitude"), ATTITUDE_DEPTH)
        self._estimates, self._heights = self.poller(DiagnosticArray, "estimate/state"), self.poller(Float64, "height")
        self._infos = self.poller(CameraInfo, pictures.INFO_TOPIC)
        self.listen(Float64, "clock_offset", lambda message: setattr(self, "_offset_s", message.data), LATCHED)
        self.listen(NavSatFix, "origin", self._on_origin, LATCHED)
        self._has_origin, self._places = False, self.create_publisher(NavSatFix, "map/place", RELIABLE)
        if self._site:
            self._search_from(MapOrigin(*self._site.frame.to_geodetic(0j)))
            self.listen(NavSatFix, "mission/start", self._on_mission_start, LATCHED)
        self._images = self.listen(Image, pictures.IMAGE_TOPIC, self._on_image, pictures.qos_for(self))
        self.every(SILENT_S, self._match_the_driver)
        self.diagnose(self._health_now, self._details)

    def _on_origin(self, message: NavSatFix) -> None:
        self._camera.memory.forget_after(-math.inf)
        self._has_origin = True
        self._search_from(wire.map_origin(message))

    def _on_mission_start(self, message: NavSatFix) -> None:
        if not self._has_origin:
            self._search_from(wire.map_origin(message))

    def _search_from(self, origin: MapOrigin) -> None:
        self._origin, self._camera.locator = origin, Locator(self._site, origin) if self._site else None

    def _match_the_driver(self) -> None:
        if (qos := pictures.qos_for(self)).reliability != self._images.qos_profile.reliability:
            self.destroy_subscription(self._images)
            self._images = self.listen(Image, pictures.IMAGE_TOPIC, self._on_image, qos)

    def _on_image(self, image: Image) -> None:
        self._catch_up(image)
        now_s, stamp_s = self.now_s(), wire.stamp_s(image)
        if self._lens is None or math.isnan(self._attitude_s):
            return
        self._lags_s.append(now_s - self._attitude_s)
        time_s = (stamp_s if abs(now_s - stamp_s) < pictures.OTHER_CLOCK_S else now_s) - min(self._lags_s)
        for sample in self._camera.see(Picture(time_s, pictures.grey_of(image), self._lens)):
            if isinstance(sample, PositionFix) and not self._has_origin:
                place = MapOrigin(*self._origin.to_geodetic(sample.position_m))
                self._places.publish(wire.origin_message(now_s, place))
                continue
            self._samples.publish(wire.record_message(sample.time_s, sample))

    def _catch_up(self, image: Image) -> None:
        if info := self._infos():
            try:
                self._lens = pictures.lens_of(info, image.width)
            except ValueError as error:
                self._lens, self._lens_problem = None, str(error)
        if state := self._estimates():
            self._camera.add_estimate(wire.records(Estimate, state)[0])
        if height := self._heights():
            self._camera.add_height(height.data)
        if gimbal := self._gimbals():
            self._camera.gimbal = wire.records(GimbalSample, gimbal)[0]
        for attitude in iter(self._attitudes, None):
            self._attitude_s = attitude.timestamp * 1e-6 + self._offset_s
            self._camera.add_attitude(self._attitude_s, flip_attitude(attitude.q))

    def _health_now(self) -> Health:
        if self.age_s(pictures.IMAGE_TOPIC) > SILENT_S:
            return ERROR, f"nothing on {self._images.topic_name}"
        if self._lens is None:
            return ERROR, self._lens_problem
        if problem := self._camera.map_problem:
            if not self._has_told:
                self.get_logger().error(problem)
            self._has_told = True
            return ERROR, problem
        if not self._camera.is_flying:
            return OK, "ready"
        return (WARN, f"no measurement: {self._camera.trouble}") if self._camera.trouble else (OK, "measuring")

    def _details(self) -> dict[str, Any]:
        mounting, locator = self._camera.mounting, self._camera.locator
        on_map = locator and {
            "map": locator.trouble or "matched",
            "map misplaced by (m)": round(abs(locator.fixes.misplaced_m), 1),
        }
        return {
            **(on_map or {}),
            "places known": len(self._camera.memory.places),
            "mounting error (deg)": [round(math.degrees(part_rad), 1) for part_rad in mounting.skew_rad.tolist()],
            "delay (s)": round(mounting.delay_s, 3),
        }


def main() -> int:
    return run(CameraNode)


if __name__ == "__main__":
    raise SystemExit(main())
