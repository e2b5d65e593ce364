"""One vehicle's topics, into a Glance. It is served from the window's own thread, so nothing is shared."""

import json
import os
import time
from collections.abc import Callable
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from nav_msgs.msg import Path
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from std_msgs.msg import String
from std_srvs.srv import Trigger
from visualization_msgs.msg import Marker, MarkerArray

from gps_resilience.panel.vehicle_view import VehicleView

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
MARK = "/gps/integrity"  # every vehicle has this topic
MOST_CALLBACKS = 30
TRUST, CONFIRM_PAD, START_DRILL, STOP_DRILL = "gps/trust", "pad/confirm", "drill/start", "drill/stop"


def _lossy(depth: int = 1) -> QoSProfile:
    """A poor link to the ground must not hold the vehicle's nodes up."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def _place(point: Any) -> complex:
    return complex(point.x, point.y)


class Feed:
    def __init__(self, context: Any, namespace: str) -> None:
        self.namespace, self.view = f"/{namespace.strip('/')}", VehicleView()
        self._node = node = rclpy.create_node(
            f"gps_panel_{os.getpid()}_{id(self)}",
            context=context,
            namespace=self.namespace,
            use_global_arguments=False,
            start_parameter_services=False,
        )
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(node)
        node.create_subscription(DiagnosticArray, "estimate/state", self._on_estimate, _lossy())
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, _lossy(50))
        node.create_subscription(MarkerArray, "zones/markers", self._on_zones, _lossy())
        node.create_subscription(MarkerArray, "mission/fence", self._on_fence, LATCHED)
        node.create_subscription(String, "mode", lambda message: setattr(self.view, "mode", message.data), LATCHED)
        node.create_subscription(Path, "mission/path", self._path_into("mission_m"), LATCHED)
        node.create_subscription(Path, "plan/path", self._path_into("escape_m"), _lossy())
        self._clients = {
            name: node.create_client(Trigger, name) for name in (TRUST, CONFIRM_PAD, START_DRILL, STOP_DRILL)
        }

    def serve(self) -> None:
        for _ in range(MOST_CALLBACKS):
            self._executor.spin_once(0.0)

    def vehicles(self) -> list[str]:
        names = (name for name, _ in self._node.get_topic_names_and_types() if name.endswith(MARK))
        return sorted(name.removesuffix(MARK) or "/" for name in names)

    def offers(self, service: str) -> bool:
        return bool(self._clients[service].service_is_ready())

    def call(self, service: str, on_answer: Callable[[str], None]) -> None:
        if self.offers(service):
            called = self._clients[service].call_async(Trigger.Request())
            called.add_done_callback(lambda done: on_answer(done.result().message))
        else:
            on_answer("the vehicle does not answer")

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()

    def _on_estimate(self, message: DiagnosticArray) -> None:
        self.view.add_estimate(time.monotonic(), json.loads(message.status[0].values[0].value))

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            prefix, _, name = status.name.rpartition("/gps_resilience/")
            if status.hardware_id == "gps_resilience" and (prefix or "/") == self.namespace:
                self.view.nodes[name] = time.monotonic(), status.level == DiagnosticStatus.ERROR, status.message

    def _on_zones(self, message: MarkerArray) -> None:
        discs = [
            (each.ns, (_place(each.pose.position), each.scale.x / 2))
            for each in message.markers
            if each.type == Marker.CYLINDER
        ]
        self.view.zones = [disc for name, disc in discs if name == "zones"]
        self.view.transmitters = [disc for name, disc in discs if name == "regions"]

    def _on_fence(self, message: MarkerArray) -> None:
        self.view.fences_m = [list(map(_place, area.points)) for area in message.markers if area.points]

    def _path_into(self, name: str) -> Callable[[Path], None]:
        return lambda path: setattr(self.view, name, [_place(pose.pose.position) for pose in path.poses])
