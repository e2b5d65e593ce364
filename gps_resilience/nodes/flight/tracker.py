"""The spoofer tracker, and the record of the flight."""

from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from std_msgs.msg import Float64
from visualization_msgs.msg import MarkerArray

from gps_resilience.nodes import wire
from gps_resilience.nodes.base import ERROR, OK, RELIABLE, WARN, FlightNode, Health, run
from gps_resilience.nodes.flight import views
from gps_resilience.nodes.flight.record_keeper import RecordKeeper
from gps_resilience.nodes.flight.signal_input import SignalInput
from gps_resilience.records import Estimate, LandedState, Zone
from gps_resilience.tracking.interface import make_tracker


class TrackerNode(FlightNode):
    def __init__(self) -> None:
        super().__init__("tracker")
        self._tracker, self._signal = make_tracker(self.parameters), SignalInput(self)
        self._heights, self._saturated = self.poller(Float64, "height"), False
        self._height_m: float | None = None
        self._ground_m: float | None = None
        self._estimate: Estimate | None = None
        self._zones: tuple[Zone, ...] = ()
        self._states = self.create_publisher(DiagnosticArray, "zones/state", RELIABLE)
        self._view = self.create_publisher(MarkerArray, "zones/markers", RELIABLE)
        self.listen_for(Estimate, "estimate/state", self._on_estimate)
        self._record = RecordKeeper(self) if self.parameters.records_kept else None
        self.diagnose(self._health_now, self._details)

    def _on_estimate(self, estimate: Estimate) -> None:
        self._estimate = estimate
        if height := self._heights():
            # PX4's height may have any origin. After a restart in flight, the take-off's is not known.
            self._ground_m = self._ground_m if estimate.landed_state is LandedState.FLYING else height.data
            self._height_m = None if self._ground_m is None else height.data - self._ground_m
        if signals := list(self._signal.take(estimate.time_s)):
            self._saturated = signals[-1].saturated
        if (zones := self._tracker.update(estimate, signals, self._height_m)) is not None:
            self._zones = zones
            self._states.publish(wire.record_message(estimate.time_s, *zones))
            if self._view.get_subscription_count():
                self._view.publish(views.zone_markers(estimate.time_s, zones))
        if self._record:
            self._record.update(estimate, self._zones, self._height_m, self._saturated)

    def finish(self, spin: Callable[[], None]) -> None:
        if self._record:
            self._record.writer.close()

    def _health_now(self) -> Health:
        if self._estimate is None or self.age_s("estimate/state") > 1.0:
            return ERROR, "estimate/state is silent"
        if self._record and self._record.writer.problem:
            return WARN, self._record.writer.problem
        if self._estimate.signal_floor_db is None:
            return WARN, "no signal strength: zones come only from where GPS fails, and no transmitter is located"
        return OK, f"zones known: {len(self._zones)}"

    def _details(self) -> dict[str, Any]:
        return {
            f"zone {number}": "not located"
            if zone.location_m is None
            else f"at ({zone.location_m.real:.0f}, {zone.location_m.imag:.0f}) m, range {zone.ranges_m.mean():.0f} m"
            for number, zone in enumerate(self._zones, 1)
        }


def main() -> int:
    return run(TrackerNode)


if __name__ == "__main__":
    raise SystemExit(main())
