"""The escape MPC."""

import math
import time

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Path

from gps_resilience.control.escape.planners import make_planner
from gps_resilience.nodes import wire
from gps_resilience.nodes.base import ERROR, LATCHED, OK, RELIABLE, WARN, FlightNode, Health, run
from gps_resilience.nodes.flight import views
from gps_resilience.records import Estimate, Plan, Zone

ALIVE_PERIOD_S = 0.5


class EscapeNode(FlightNode):
    def __init__(self) -> None:
        super().__init__("escape")
        self._planner = make_planner(self.parameters)  # builds the solver now, never in a callback
        self._zones: tuple[Zone, ...] = ()
        self._goal_m: complex | None = None
        self._plan: Plan | None = None
        self._alarmed = False
        self._step_ms, self._published_s = 0.0, -math.inf
        self._states = self.create_publisher(DiagnosticArray, "plan/state", RELIABLE)
        self._view = self.create_publisher(Path, "plan/path", RELIABLE)
        self.listen(DiagnosticArray, "zones/state", self._on_zones)
        self.listen(PoseStamped, "goal/active", self._on_goal, LATCHED)
        self.listen_for(Estimate, "estimate/state", self._on_estimate, depth=1)  # an old estimate is no use
        self.diagnose(self._health_now, lambda: {"last step (ms)": round(self._step_ms, 2)})

    def _on_zones(self, message: DiagnosticArray) -> None:
        self._zones = wire.records(Zone, message)

    def _on_goal(self, message: PoseStamped) -> None:
        self._goal_m = wire.planar(message.pose.position)

    def _on_estimate(self, estimate: Estimate) -> None:
        started_s, self._alarmed = time.perf_counter(), estimate.alarm is not None
        goal_m = estimate.position_m if self._goal_m is None else self._goal_m
        plan = self._planner.plan(estimate, self._zones, goal_m)
        if self._plan and not plan:
            self._view.publish(Path(header=wire.header(estimate.time_s)))  # or RViz goes on showing the last
        self._plan = plan
        if plan:
            self._step_ms = 1e3 * (time.perf_counter() - started_s)
            self._states.publish(wire.record_message(estimate.time_s, plan))
            if self._view.get_subscription_count():
                self._view.publish(views.path(plan))
        elif abs(estimate.time_s - self._published_s) >= ALIVE_PERIOD_S:
            self._published_s = estimate.time_s
            self._states.publish(wire.record_message(estimate.time_s))  # no plan, but ready to make one

    def _health_now(self) -> Health:
        if self.age_s("estimate/state") > 1.0:
            return ERROR, "estimate/state is silent"
        if self._plan:
            timely = "" if self._plan.timely else "; the deadline may be missed"
            return WARN, f"leaving ({self._plan.way}) by the {self._plan.program} program{timely}"
        return (WARN, "no plan; the mode switch turns back by itself") if self._alarmed else (OK, "ready")


def main() -> int:
    return run(EscapeNode)


if __name__ == "__main__":
    raise SystemExit(main())
