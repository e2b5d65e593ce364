"""Scores a simulated flight against the simulator's truth, writes the report, and ends when the flight has."""

import math
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry
from std_msgs.msg import Empty, String

from gps_resilience.errors import UserError
from gps_resilience.nodes import wire
from gps_resilience.nodes.base import LATCHED, BaseNode, run
from gps_resilience.nodes.simulated.base import ScenarioSettings
from gps_resilience.records import STEP_S, Estimate, Integrity, Mode, Plan, Zone
from gps_resilience.sim.physics.world import Truth
from gps_resilience.sim.scores import summary
from gps_resilience.sim.scores.scoring import Finish, Sample, is_timely, score

START_TIMEOUT_S, TRUTH_TIMEOUT_S = 120.0, 15.0


class Settings(ScenarioSettings):
    out: str = "out"
    shared_clock: bool = True  # the truth and the estimates are stamped by one clock; otherwise they pair by arrival


class Recorder(BaseNode):
    def __init__(self) -> None:
        super().__init__("recorder")
        self._settings = self.load(Settings)
        self._scenario, self._folder = self._settings.load(), Path(self._settings.out)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise UserError(f"{self._folder}: {error.strerror}") from None
        self._finish = Finish(self._scenario)
        self._samples: list[Sample] = []
        self._estimates: deque[tuple[float, Estimate]] = deque(maxlen=5)
        self._waiting: tuple[float, Truth] | None = None
        self._zones: tuple[Zone, ...] = ()
        self._plans: tuple[Plan, ...] = ()
        self._gps_m: complex | None = None
        self._mode, self._cause = Mode.STANDBY, ""
        self._began_s, self._is_ready = math.inf, False
        self._readiness = self.create_publisher(Empty, "sim/recorder_ready", LATCHED)
        self.listen(DiagnosticArray, "sim/truth", self._on_truth)
        self.listen_for(Estimate, "estimate/state", self._on_estimate)
        self.listen(Odometry, "gps/odometry", lambda fix: setattr(self, "_gps_m", wire.planar(fix.pose.pose.position)))
        self.listen(
            DiagnosticArray, "zones/state", lambda message: setattr(self, "_zones", wire.records(Zone, message))
        )
        self.listen(DiagnosticArray, "plan/state", lambda message: setattr(self, "_plans", wire.records(Plan, message)))
        self.listen(String, "mode", self._on_mode, LATCHED)
        self.every(1.0, self._check_start)

    def _on_estimate(self, estimate: Estimate) -> None:
        self._estimates.append((estimate.time_s if self._settings.shared_clock else self.now_s(), estimate))

    def _on_mode(self, message: String) -> None:
        self._mode, self._cause = wire.mode_and_cause(message)

    def _check_start(self) -> None:
        unscored = bool(self._samples) and self.age_s("sim/truth") > TRUTH_TIMEOUT_S
        if unscored or (not self._samples and time.monotonic() - self._opened_s > START_TIMEOUT_S):
            self.get_logger().error(
                "the simulator gives no truth" if unscored else f"the flight never began: {self._cause}"
            )
            self.exit_code = 1

    def _on_truth(self, message: DiagnosticArray) -> None:
        """Each truth is scored one step later, when the estimate of the same moment has come."""
        waiting, self._waiting = self._waiting, (wire.stamp_s(message), wire.records(Truth, message)[0])
        # A vehicle with no fix has no estimate until its pad is confirmed, so only discovery is awaited.
        if not self._is_ready and math.isfinite(self.age_s("mode")) and self.count_publishers("estimate/state"):
            self._is_ready = True
            self._readiness.publish(Empty())
        if waiting is None or not self._estimates or self._mode is Mode.STANDBY:
            return
        stamp_s, truth = waiting
        self._began_s = min(self._began_s, truth.time_s)
        time_s, estimate = min(self._estimates, key=lambda entry: abs(entry[0] - stamp_s))
        if abs(apart_s := stamp_s - time_s) < STEP_S:
            moved_m = estimate.position_m + estimate.velocity_mps * apart_s
            estimate = replace(estimate, time_s=estimate.time_s + apart_s, position_m=moved_m)
        truth, promised = replace(truth, time_s=truth.time_s - self._began_s), any(plan.timely for plan in self._plans)
        gps_m = None if estimate.integrity is Integrity.ABSENT else self._gps_m
        self._samples.append(Sample(truth, estimate, self._zones, self._mode, self._cause, gps_m, None, promised))
        if self._finish.is_over(self._samples[-1]):
            self.exit_code = 0

    def finish(self, spin: Callable[[], None]) -> None:
        if not self._samples:
            self.exit_code = 1
            return
        from gps_resilience.reports.pages import write_flights  # matplotlib is slow to load, and not needed before

        scenario = self._scenario
        flown = score(self._samples, self._settings.seed, scenario)
        write_flights(
            self._folder, f"Flight: {self._settings.scenario}", summary.result([flown]), scenario, self._samples
        )
        stays, flown_s = flown["encounters"], self._samples[-1].truth.time_s
        print(
            f"goal {'reached' if flown['reached_goal'] else 'NOT reached'} in a flight of {flown_s:.0f} s; "
            f"{sum(map(is_timely, stays))} of {len(stays)} stays in a zone ended in time; "
            f"see {self._folder / 'report.html'}",
            flush=True,
        )
        self.exit_code = 0 if flown["reached_goal"] else 1


def main() -> int:
    return run(Recorder)


if __name__ == "__main__":
    raise SystemExit(main())
