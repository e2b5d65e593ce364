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

from gps_resilience.panel.glance import Glance

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
MARK = "/gps/integrity"  # every vehicle has this topic
MOST_CALLBACKS = 30


def _lossy(depth: int = 1) -> QoSProfile:
    """A poor link to the ground must not hold the vehicle's nodes up."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


def _place(point: Any) -> complex:
    return complex(point.x, point.y)


def _call(client: Any, on_answer: Callable[[str], None]) -> None:
    if client.service_is_ready():
        client.call_async(Trigger.Request()).add_done_callback(lambda done: on_answer(done.result().message))
    else:
        on_answer("the vehicle does not answer")


class Feed:
    def __init__(self, context: Any, namespace: str) -> None:
        self.namespace, self.glance = f"/{namespace.strip('/')}", Glance()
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
        node.create_subscription(String, "mode", lambda message: setattr(self.glance, "mode", message.data), LATCHED)
        node.create_subscription(Path, "mission/path", self._path_into("mission_m"), LATCHED)
        node.create_subscription(Path, "plan/path", self._path_into("escape_m"), _lossy())
        self._trust, self._pad = (node.create_client(Trigger, name) for name in ("gps/trust", "pad/confirm"))
        self._start, self._stop = (node.create_client(Trigger, name) for name in ("drill/start", "drill/stop"))

    def serve(self) -> None:
        for _ in range(MOST_CALLBACKS):
            self._executor.spin_once(0.0)

    def vehicles(self) -> list[str]:
        names = (name for name, _ in self._node.get_topic_names_and_types() if name.endswith(MARK))
        return sorted(name.removesuffix(MARK) or "/" for name in names)

    def trust_gps(self, on_answer: Callable[[str], None]) -> None:
        _call(self._trust, on_answer)

    @property
    def has_pad(self) -> bool:
        return bool(self._pad.service_is_ready())

    def confirm_pad(self, on_answer: Callable[[str], None]) -> None:
        _call(self._pad, on_answer)

    @property
    def may_drill(self) -> bool:
        return bool(self._start.service_is_ready())

    def start_drill(self, on_answer: Callable[[str], None]) -> None:
        _call(self._start, on_answer)

    def stop_drill(self, on_answer: Callable[[str], None]) -> None:
        _call(self._stop, on_answer)

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()

    def _on_estimate(self, message: DiagnosticArray) -> None:
        self.glance.add_estimate(
            time.monotonic(), {pair.key: json.loads(pair.value) for pair in message.status[0].values}
        )

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            prefix, _, name = status.name.rpartition("/gps_resilience/")
            if status.hardware_id == "gps_resilience" and (prefix or "/") == self.namespace:
                self.glance.nodes[name] = time.monotonic(), status.level == DiagnosticStatus.ERROR, status.message

    def _on_zones(self, message: MarkerArray) -> None:
        discs = [
            (each.ns, (_place(each.pose.position), each.scale.x / 2))
            for each in message.markers
            if each.type == Marker.CYLINDER
        ]
        self.glance.zones = [disc for name, disc in discs if name == "zones"]
        self.glance.transmitters = [disc for name, disc in discs if name == "regions"]

    def _on_fence(self, message: MarkerArray) -> None:
        self.glance.fences_m = [list(map(_place, area.points)) for area in message.markers if area.points]

    def _path_into(self, name: str) -> Callable[[Path], None]:
        return lambda path: setattr(self.glance, name, [_place(pose.pose.position) for pose in path.poses])
