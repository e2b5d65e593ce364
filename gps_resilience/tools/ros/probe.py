"""Listens to a running graph from outside, for `doctor`, `bench` and the tests."""

import os
import time
from collections import defaultdict
from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from rclpy.signals import SignalHandlerOptions
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from gps_resilience.nodes.base import LATCHED, best_effort
from gps_resilience.nodes.network import joining_dds, without_shared_memory
from gps_resilience.px4.topics import Px4Topics


class Probe:
    def __init__(self, environment: dict[str, str], namespace: str = "") -> None:
        before = dict(os.environ)
        os.environ.update({**without_shared_memory(), **environment})
        try:
            self._context = rclpy.Context()
            with joining_dds():
                rclpy.init(args=[], context=self._context, signal_handler_options=SignalHandlerOptions.NO)
                self.node = rclpy.create_node("probe", namespace=f"/{namespace.strip('/')}", context=self._context)
        finally:
            os.environ.clear()
            os.environ.update(before)
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._faults: Any = None
        self.heard: dict[str, list[Any]] = defaultdict(list)
        self.sent_s: dict[str, list[float]] = defaultdict(list)
        self.mode, self.clock_s = "", 0.0

    def watch(self, topic: str, kind: Any = None, qos: QoSProfile | None = None) -> None:
        """Without `kind`, the topic is one of PX4's, by its plain name."""
        name = topic if kind else Px4Topics().name(topic)

        def keep(message: Any, info: Any = None) -> None:
            self.heard[topic].append(message)
            self.sent_s[topic].append(info["source_timestamp"] * 1e-9 if info else time.time())
            if topic == "mode":
                self.mode = message.data

        # Humble passes no message info, and takes a callback of one argument.
        callback = keep if os.environ.get("ROS_DISTRO") == "humble" else lambda message, info: keep(message, info)
        self.node.create_subscription(kind or Px4Topics().type(topic), name, callback, qos or best_effort(200))

    def watch_mode(self) -> None:
        """For a flight of the embedded vehicle, into which `inject` can then put faults."""
        self.watch("mode", String, QoSProfile(depth=50, durability=LATCHED.durability))
        self._faults = self.node.create_publisher(String, "sim/fault", 10)

    def watch_clock(self) -> None:
        def keep(message: Clock) -> None:
            self.clock_s = message.clock.sec + message.clock.nanosec * 1e-9

        self.node.create_subscription(Clock, "clock", keep, best_effort(1))

    def inject(self, *faults: str) -> None:
        self.wait(self._faults.get_subscription_count, 30.0)  # sent before discovery, it would be lost
        for fault in faults:
            self._faults.publish(String(data=fault))

    def clear(self) -> None:
        """Keeps only the last message of each topic."""
        for values in (*self.heard.values(), *self.sent_s.values()):
            del values[:-1]

    def wait(self, condition: Callable[[], Any], timeout_s: float) -> bool:
        end_s = time.monotonic() + timeout_s
        while not condition():
            if time.monotonic() > end_s:
                return False
            self._executor.spin_once(0.02)
        return True

    def __enter__(self) -> "Probe":
        return self

    def __exit__(self, *_: object) -> None:
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
