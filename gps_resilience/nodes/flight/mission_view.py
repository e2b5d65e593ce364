"""Shows the planned path and the fence, for RViz and for the record of the flight."""

from nav_msgs.msg import Path
from sensor_msgs.msg import NavSatFix
from visualization_msgs.msg import MarkerArray

from gps_resilience.control.fence import Fence
from gps_resilience.nodes import wire
from gps_resilience.nodes.base import LATCHED, BaseNode
from gps_resilience.nodes.flight import views
from gps_resilience.px4.authority.itinerary import Itinerary
from gps_resilience.px4.flight_plan import FlightPlan
from gps_resilience.px4.frames import MapOrigin

MOST_PLACES = 500  # building a longer message would hold up the next setpoint


class MissionView:
    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._paths = node.create_publisher(Path, "mission/path", LATCHED)
        self._lines = node.create_publisher(Path, "mission/camera_lines", LATCHED)
        self._fences = node.create_publisher(MarkerArray, "mission/fence", LATCHED)
        self._starts = node.create_publisher(NavSatFix, "mission/start", LATCHED)
        self._start: MapOrigin | None = None
        self._plan = FlightPlan()
        self._fence: Fence | None = None

    def show_path(self, places_m: list[complex]) -> None:
        self._paths.publish(views.mission_path(self._node.now_s(), places_m[:MOST_PLACES]))

    def show_start(self, start: MapOrigin | None) -> None:
        """With no origin yet, the camera searches the map from there."""
        if start and start != self._start:
            self._start = start
            self._starts.publish(wire.origin_message(self._node.now_s(), start))

    def follow(self, itinerary: Itinerary | None, px4_flies: bool) -> None:
        if itinerary and itinerary.fence is not self._fence:
            self._fence = itinerary.fence
            self._fences.publish(views.fence_markers(self._node.now_s(), itinerary.fence))
        if itinerary and px4_flies and itinerary.plan.mission is not self._plan.mission:
            self._plan = itinerary.plan
            self.show_path([itinerary.home_m or 0j, *(stop.position_m for stop in itinerary.all_stops)])
            ends_m = [end_m for stop in itinerary.all_stops if stop.camera for end_m in (stop.from_m, stop.position_m)]
            self._lines.publish(views.mission_path(self._node.now_s(), ends_m[:MOST_PLACES]))
