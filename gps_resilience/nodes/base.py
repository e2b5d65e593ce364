"""What every node shares: checked parameters, topics, diagnostics, and a main() that never shows a traceback."""

import gc
import math
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import FloatingPointRange, ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.publisher import PublisherEventCallbacks  # its own module was renamed after Humble
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rclpy.subscription import SubscriptionEventCallbacks

from gps_resilience.errors import UserError
from gps_resilience.nodes import cdr, wire
from gps_resilience.nodes.dispatcher import Dispatcher, take
from gps_resilience.nodes.network import NetworkError, joining_dds, without_shared_memory
from gps_resilience.nodes.priority import set_niceness
from gps_resilience.parameters import Model, Parameters, checked

Record = TypeVar("Record")
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
START_UP_S = 30.0  # inputs that are still missing are in /diagnostics at once, but not yet in the log
STOPPING_PERIOD_S = 0.5
Health = tuple[bytes, str]
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
RELIABLE = QoSProfile(depth=20)
PX4_OUTPUT = QoSProfile(
    depth=20, reliability=ReliabilityPolicy.BEST_EFFORT, durability=DurabilityPolicy.TRANSIENT_LOCAL
)


def best_effort(depth: int = 20) -> QoSProfile:
    """Hears publishers of either reliability. PX4's are best-effort."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class BaseNode(Node):
    def __init__(self, name: str) -> None:
        # Taking every override as it comes lets a misspelt one be refused, where ROS would ignore it.
        with joining_dds():
            super().__init__(name, automatically_declare_parameters_from_overrides=True)
        self.exit_code: int | None = None
        self._polled: list[Any] = []
        self._heard_s: dict[str, float] = {}
        self._fault: tuple[float, str] = (-math.inf, "")
        self._health: Health | None = None
        self._opened_s = time.monotonic()
        self._epoch_s = time.time() - self._opened_s
        self.is_simulated = bool(self.get_parameter("use_sim_time").value)

    def load(self, model: type[Model]) -> Model:
        given = {name: found.value for name, found in self.get_parameters_by_prefix("").items() if name not in _ROS_OWN}
        values = checked(model, {name: _plain(value) for name, value in given.items()}, "parameters")
        for name, field in model.model_fields.items():
            value, low, high = getattr(values, name), *(_bound(field, side) for side in ("ge", "le"))
            unit = field.json_schema_extra.get("unit") if isinstance(field.json_schema_extra, dict) else ""
            text = (field.description or "") + (f" [{unit}]" if unit else "")
            descriptor = ParameterDescriptor(description=text, read_only=True, dynamic_typing=True)
            if isinstance(value, float) and low is not None and high is not None:
                descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
            if name in given:
                self.undeclare_parameter(name)
            self.declare_parameter(name, value, descriptor, ignore_override=True)
        return values

    def create_publisher(self, *arguments: Any, **options: Any) -> Any:
        """Without the default handlers of QoS events, each of which the executor would look at on every wake."""
        options.setdefault("event_callbacks", PublisherEventCallbacks(use_default_callbacks=False))
        return super().create_publisher(*arguments, **options)

    def create_subscription(self, kind: Any, topic: str, callback: Any, qos: Any, **options: Any) -> Any:
        """Without the default handlers of QoS events, as for publishers."""
        options.setdefault("event_callbacks", SubscriptionEventCallbacks(use_default_callbacks=False))
        return super().create_subscription(kind, topic, callback, qos, **options)

    @property
    def subscriptions(self) -> Iterator[Any]:
        """Those that the executor serves. It never sees the ones of `poller`."""
        return (each for each in super().subscriptions if each not in self._polled)

    def now_s(self) -> float:
        """A board with no clock battery steps its clock on reaching a time server, so only its start is taken."""
        return self.get_clock().now().nanoseconds * 1e-9 if self.is_simulated else self._epoch_s + time.monotonic()

    def age_s(self, topic: str) -> float:
        return self.now_s() - self._heard_s.get(topic, -math.inf)

    def listen(
        self,
        kind: Any,
        topic: str,
        callback: Callable[[Any], None],
        qos: QoSProfile = RELIABLE,
        warns_of_qos: bool = False,
        is_frequent: bool = False,
    ) -> Any:
        """`warns_of_qos` is for a topic that a user may publish with a QoS that does not fit.

        If `is_frequent`, the callback gets only the message's fields, from the faster decoder in `cdr.py`.
        """
        decode = cdr.decoder(kind) if is_frequent else lambda message: message

        def heard(message: Any) -> None:
            callback(decode(message))
            self._heard_s[topic] = self.now_s()

        events = SubscriptionEventCallbacks(use_default_callbacks=warns_of_qos)
        return self.create_subscription(kind, topic, self._guarded(heard), qos, event_callbacks=events, raw=is_frequent)

    def listen_for(self, kind: type[Record], topic: str, callback: Callable[[Record], None], depth: int = 20) -> None:
        def on_message(message: Any) -> None:
            callback(wire.records(kind, message)[0])

        self.listen(DiagnosticArray, topic, on_message, QoSProfile(depth=depth), is_frequent=True)

    def poller(
        self, kind: Any, topic: str, depth: int = 1, wake: Callable[[Any], None] | None = None
    ) -> Callable[[], Any]:
        """Returns a function that gives the oldest waiting message, or None. Polling costs far less than waking.

        `wake` is called with the first message of a burst, and can then poll for the rest.
        """
        decode = cdr.decoder(kind)

        def receive(message: Any) -> Any:
            self._heard_s[topic] = self.now_s()
            return decode(message)

        on_message = self._guarded(lambda message: wake and wake(receive(message)))
        subscription = self.create_subscription(kind, topic, on_message, best_effort(depth), raw=True)
        if wake is None:
            self._polled.append(subscription)
        return lambda: None if (message := take(subscription)) is None else receive(message)

    def _guarded(self, callback: Callable[[Any], object]) -> Callable[[Any], None]:
        """In flight, one bad message must not end the node. Its output goes stale instead, which others act on."""

        def call(message: Any) -> None:
            try:
                callback(message)
            except Exception as error:
                self._fault = (self.now_s(), f"dropped an input: {error!r}")
                self.get_logger().error(self._fault[1], throttle_duration_sec=5.0)

        return call

    def every(self, period_s: float, callback: Callable[[], object], wall: bool = False) -> Any:
        call = self._guarded(lambda _: callback())
        clock = None if self.is_simulated and not wall else Clock(clock_type=ClockType.STEADY_TIME)
        return self.create_timer(period_s, lambda: call(None), clock=clock)

    def diagnose(self, health: Callable[[], Health], details: Callable[[], dict[str, Any]] = dict) -> None:
        publisher = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        name = f"{self.get_namespace().rstrip('/')}/gps_resilience/{self.get_name()}"

        def report() -> None:
            level, text = (ERROR, self._fault[1]) if self.now_s() - self._fault[0] < 5.0 else health()
            starting = time.monotonic() - self._opened_s < START_UP_S
            if level == ERROR and (level, text) != self._health and not starting:
                self.get_logger().warning(text)
            self._health = None if starting else (level, text)
            values = [KeyValue(key=key, value=str(value)) for key, value in details().items()]
            status = DiagnosticStatus(level=level, name=name, message=text, hardware_id="gps_resilience", values=values)
            publisher.publish(DiagnosticArray(header=wire.header(self.now_s()), status=[status]))

        self.every(1.0, report)

    def begin(self) -> None:
        """Once it has been built."""

    def finish(self, spin: Callable[[], None]) -> None:
        """Last duties before the process ends. `spin` serves callbacks for a moment."""


class FlightNode(BaseNode):
    def __init__(self, name: str, is_urgent: bool = True) -> None:
        super().__init__(name)
        self.parameters, self._is_urgent = self.load(Parameters), is_urgent

    def begin(self) -> None:
        if self._is_urgent and not self.is_simulated:
            set_niceness(self.parameters.niceness)


_ROS_OWN = ("use_sim_time", "start_type_description_service")


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else value


def _bound(field: Any, side: str) -> float | None:
    return next((float(getattr(rule, side)) for rule in field.metadata if hasattr(rule, side)), None)


def run(make_node: Callable[[], BaseNode]) -> int:
    stopping: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: stopping.append(number))
    os.environ.update(without_shared_memory())
    # Our own handler leaves ROS up for long enough to finish, for instance to give EKF2 its GPS back.
    try:
        with joining_dds():
            rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
        node = make_node()
    except UserError as error:
        print(f"{os.path.basename(sys.argv[0]).removesuffix('.py')}: {error}", file=sys.stderr)
        return 1 if isinstance(error, NetworkError) else 2  # the network may yet come up
    node.begin()
    # rclpy's first log line searches every loaded module for its caller. That must not wait for the first alarm.
    node.get_logger().info("ready")
    gc.freeze()  # nor may a full collection have to walk through all that the libraries have loaded
    dispatcher = Dispatcher(node)
    while not stopping and node.exit_code is None:
        dispatcher.spin_once(STOPPING_PERIOD_S)  # a signal is noticed only between waits
    node.finish(lambda: dispatcher.spin_once(0.02))
    node.destroy_node()
    rclpy.shutdown()
    return node.exit_code or 0
