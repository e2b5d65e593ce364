"""Shows the planned path and the fence, for RViz and for the record of the flight."""

from nav_msgs.msg import Path
from visualization_msgs.msg import MarkerArray

from gps_resilience.control.fence import Fence
from gps_resilience.nodes.base import LATCHED, BaseNode
from gps_resilience.nodes.flight import views
from gps_resilience.px4.authority.itinerary import Itinerary
from gps_resilience.px4.flight_plan import FlightPlan

MOST_PLACES = 500  # building a longer message would hold up the next setpoint


class MissionView:
    def __init__(self, node: BaseNode) -> None:
        self._node = node
        self._paths = node.create_publisher(Path, "mission/path", LATCHED)
        self._lines = node.create_publisher(Path, "mission/camera_lines", LATCHED)
        self._fences = node.create_publisher(MarkerArray, "mission/fence", LATCHED)
        self._plan = FlightPlan()
        self._fence: Fence | None = None

    def show_path(self, places_m: list[complex]) -> None:
        self._paths.publish(views.mission_path(self._node.now_s(), places_m[:MOST_PLACES]))

    def follow(self, itinerary: Itinerary | None, px4_flies: bool) -> None:
        if itinerary and itinerary.fence is not self._fence:
            self._fence = itinerary.fence
            self._fences.publish(views.fence_markers(self._node.now_s(), itinerary.fence))
        if itinerary and px4_flies and itinerary.plan.mission is not self._plan.mission:
            self._plan = itinerary.plan
            self.show_path([itinerary.home_m or 0j, *(stop.position_m for stop in itinerary.all_stops)])
            ends_m = [end_m for stop in itinerary.all_stops if stop.camera for end_m in (stop.from_m, stop.position_m)]
            self._lines.publish(views.mission_path(self._node.now_s(), ends_m[:MOST_PLACES]))
