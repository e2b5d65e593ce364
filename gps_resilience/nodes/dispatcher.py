"""Calls a node's timers and subscriptions, in the order that rclpy's executor would.

That executor builds a new wait set and a task for each callback, which takes nearly half of a node's processor time.
It still serves what is rare: services and QoS events.
"""

import contextlib
import time
from typing import Any

from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.impl.implementation_singleton import rclpy_implementation
from rclpy.node import Node

EVENTS_PERIOD_S = 5.0
# Each entry makes every wait dearer, so the seven services that ROS gives each node are looked at only this often.
BUILT_IN_PERIOD_S, BUILT_IN_PACKAGES = 0.45, ("rcl_interfaces", "type_description_interfaces")


class Dispatcher:
    def __init__(self, node: Node) -> None:
        self._node, self._executor = node, SingleThreadedExecutor()
        self._executor.add_node(node)
        self._wait_set: Any = None
        self._counts, self._events_s, self._built_in_s = (0, 0, 0), time.monotonic(), 0.0

    def spin_once(self, timeout_s: float) -> None:
        """Waits for work, and then calls each timer that is due, and each subscription with its oldest message."""
        timers, subscriptions, has_request = self._wait(timeout_s)
        for timer in timers:
            if timer.handle.is_timer_ready():  # an earlier callback may have cancelled it
                timer.handle.call_timer()
                timer.callback()
        for subscription in subscriptions:
            if (message := take(subscription)) is not None:
                subscription.callback(message)
        if has_request or time.monotonic() - self._events_s > EVENTS_PERIOD_S:
            self._events_s = time.monotonic()
            self._executor.spin_once(0.0)

    def _wait(self, timeout_s: float) -> tuple[list[Any], list[Any], bool]:
        """The timers and subscriptions that are ready, and whether any service is."""
        node = self._node
        timers, subscriptions, services = list(node.timers), list(node.subscriptions), list(node.services)
        if (counts := (len(timers), len(subscriptions), len(services))) != self._counts:
            sizes = len(subscriptions), 0, len(timers), 0, len(services), 0  # the others: guards, clients and events
            self._wait_set, self._counts = rclpy_implementation.WaitSet(*sizes, node.context.handle), counts
        if (now_s := time.monotonic()) - self._built_in_s > BUILT_IN_PERIOD_S:
            self._built_in_s = now_s
        else:
            services = [each for each in services if not each.srv_type.__module__.startswith(BUILT_IN_PACKAGES)]
        wait_set = self._wait_set
        wait_set.clear_entities()
        for timer in timers:
            wait_set.add_timer(timer.handle)
        for subscription in subscriptions:
            wait_set.add_subscription(subscription.handle)
        for service in services:
            wait_set.add_service(service.handle)
        wait_set.wait(round(timeout_s * 1e9))
        due, heard = wait_set.get_ready_entities("timer"), wait_set.get_ready_entities("subscription")
        return (
            [timer for timer in timers if timer.handle.pointer in due],
            [subscription for subscription in subscriptions if subscription.handle.pointer in heard],
            bool(wait_set.get_ready_entities("service")),
        )


def take(subscription: Any) -> Any:
    """Its oldest message, or None."""
    with contextlib.suppress(InvalidHandle), subscription.handle:  # a callback may have destroyed it
        if taken := subscription.handle.take_message(subscription.msg_type, subscription.raw):
            return taken[0]
    return None
