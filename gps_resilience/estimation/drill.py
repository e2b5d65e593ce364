"""The estimator's part of a drill: a copy loses GPS or gets false fixes, while the original keeps true GPS."""

import math
from dataclasses import replace

from gps_resilience.estimation.checkpoint import Checkpoint
from gps_resilience.estimation.field_estimator import FieldEstimator
from gps_resilience.parameters import Parameters
from gps_resilience.records import (
    Drill,
    DrillOrder,
    Estimate,
    GpsFix,
    ImuStep,
    Measurement,
)

ORDER_TIMEOUT_S = 1.0  # with no order for this long the drill ends, so that it cannot outlive the mode switch
CARRY_OFF_MPS = 2j


class DrilledEstimator:
    """In an active drill the estimate is the copy's. Otherwise it is the real one."""

    def __init__(self, parameters: Parameters, real: FieldEstimator) -> None:
        self._parameters, self._real = parameters, real
        self._copy: FieldEstimator | None = None
        self._order_s = self._now_s = self._started_s = self._ordered_s = -math.inf

    def add(self, measurement: Measurement) -> Estimate | None:
        if isinstance(measurement, ImuStep):
            return self._add_imu(measurement)
        if isinstance(measurement, DrillOrder):
            self._follow_order(measurement)
        elif self._copy:
            self._copy.add(self._attacked(measurement) if isinstance(measurement, GpsFix) else measurement)
        return self._real.add(measurement)

    def _add_imu(self, step: ImuStep) -> Estimate | None:
        self._now_s = step.time_s
        if step.time_s - self._ordered_s > ORDER_TIMEOUT_S:
            self._copy = None
        real = self._real.add(step)
        drilled = self._copy.add(step) if self._copy else None
        if real is None or drilled is None:
            return real
        drill = Drill(
            is_active=self._parameters.drill == "active",
            elapsed_s=step.time_s - self._started_s,
            true_m=real.position_m,
            drilled_m=drilled.position_m,
            bound_m=drilled.error_bound_m,
            is_noticed=drilled.alarm is not None,
            has_trouble=real.has_trouble,
        )
        return replace(drilled if drill.is_active else real, drill=drill)

    def _attacked(self, fix: GpsFix) -> GpsFix:
        if self._parameters.drill_attack == "jam" or fix.position_m is None:
            return replace(fix, position_m=None, velocity_mps=None)
        velocity_mps = None if fix.velocity_mps is None else fix.velocity_mps + CARRY_OFF_MPS
        position_m = fix.position_m + CARRY_OFF_MPS * (fix.time_s - self._started_s)
        return replace(fix, position_m=position_m, velocity_mps=velocity_mps)

    def _follow_order(self, order: DrillOrder) -> None:
        if order.is_running and order.time_s != self._order_s:
            self._copy, self._started_s = self._real.copy_for_drill(), self._now_s
        self._order_s, self._ordered_s = order.time_s, self._now_s if order.is_running else -math.inf

    def trust_gps(self) -> None:
        self._real.trust_gps()

    def checkpoint(self) -> Checkpoint | None:
        return self._real.checkpoint()
