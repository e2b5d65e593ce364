"""Flies the state that response.py selects. Whatever comes in, the command is finite and bounded."""

import cmath
import math

import numpy as np

from gps_resilience.control.course import Course, Ending, Waypoint
from gps_resilience.control.edge import edge_in_reach, onset_m, stopping_place_m
from gps_resilience.control.envelope import Envelope
from gps_resilience.control.excitation import Excitation
from gps_resilience.control.goal import VELOCITY_GAIN_PER_S, DisturbanceRejection, approach_speed_mps, track_velocity
from gps_resilience.control.mission import Mission, VelocityRequest
from gps_resilience.control.response import Facts, Response, settle
from gps_resilience.geometry.planar import limit, unit
from gps_resilience.parameters import Parameters
from gps_resilience.records import STEP_S, Alarm, Battery, Command, Estimate, LandedState, Mode, Plan, Zone

PLAN_TIMEOUT_S = 0.35
TURNING_BACK_M = 10.0  # without a plan, the vehicle rejoins its inbound track within this distance
DIVERGING_MPS = 3.0  # above this sigma, the velocity estimate is not used for control
LARGEST_NUMBER = 1e7
LONGEST_INTERVAL_S = 3 * STEP_S
TRIM_TIME_S = 4.0
HOME_RADIUS_M, HOME_SHARE = 2.0, 0.05  # the second is a share of the error bound
LANDING_GAIN_PER_S, LANDING_CORRECTION_MPS2 = 0.5, 1.0  # gentle, so that touching the ground cannot tip the vehicle
# With an aiding sensor a landing holds its place, until this long after the last measurement.
LANDING_MPS, LAST_METRES_S = 0.4, 3.0
GLITCH_S, WARNING_SHARE = 4.0, 0.8
UNFIT_IMU = "vibration spoils the IMU's samples"
DRIFTING_MPS = 1.5  # the top speed back to the hold point


class ModeLogic:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters
        self.mission = Mission(parameters)
        self.zones: tuple[Zone, ...] = ()
        self.plan: Plan | None = None
        self.battery = Battery.FINE
        self._time_s = self._measured_s = -math.inf
        self._envelope, self._excitation = Envelope(parameters), Excitation()
        self.restart()

    @property
    def goal_m(self) -> complex | None:
        return self.mission.goal_m

    @property
    def known_zones(self) -> tuple[Zone, ...]:
        """The confirmed zones. A suspected one may be a glitch, and must not cause a mission item to be skipped."""
        return tuple(zone for zone in self.zones if not zone.suspected)

    @property
    def is_over_home(self) -> bool:
        return self._got_home and self.response in (Response.RETURN, Response.LAND)

    def set_waypoints(self, waypoints_m: list[complex]) -> None:
        self.mission.set_course(Course([Waypoint(place_m) for place_m in waypoints_m]))

    def restart(self) -> None:
        """Call this while PX4 or the pilot flies. It resets the response, the hold point and the disturbance."""
        self.response, self._entered_s, self._why_land = Response.MISSION, 0.0, ""
        self._hold_m = 0j
        self._is_gentle = False  # it is landing, and may be about to touch the ground
        self._rejection = DisturbanceRejection(self._parameters)
        self._trim_mps2 = 0j
        self._envelope.release()
        self._flying = self._was_trusted = self._got_home = self._lands_blind = False
        self.mission.forget_station()

    def observe(self, estimate: Estimate) -> None:
        """Call this for every estimate, whoever is flying."""
        if not _is_usable(estimate):
            return
        if estimate.motion_measured or self._measured_s == -math.inf:
            self._measured_s = estimate.time_s
        self._envelope.watch(estimate, self._flying)
        self.mission.observe(estimate)
        trail = self.mission.trail
        if estimate.landed_state is LandedState.PARKED or (
            estimate.landed_state is LandedState.GROUNDED and trail.home_m is None
        ):
            trail.start_at(estimate.position_m)
        elif self.response is not Response.RETURN and not self.mission.given_up:
            trail.extend(estimate.position_m)

    def step(self, estimate: Estimate, climbing: bool = False, clearance_m: float = 0.0) -> Command:
        """`clearance_m` is how far the vehicle can sink and still be well clear of the ground."""
        settings, elapsed_s = self._parameters, estimate.time_s - self._time_s
        interval_s = min(elapsed_s, LONGEST_INTERVAL_S) if elapsed_s > 0 else 0.0
        self._time_s = estimate.time_s
        self.observe(estimate)
        if not _is_usable(estimate):
            self.response, self._why_land = Response.LAND, "the estimate is not a usable number"
            return Command(Mode.DESCEND, self._why_land, 0j, self._send(self._envelope.still_mps2, interval_s))
        self._learn_plant(estimate, interval_s)
        self._decide(estimate, clearance_m)
        # A sensor that has just lost the ground may find it again, so the place is still held.
        holds_place = clearance_m > 0 and (estimate.motion_measured or bool(estimate.sensors))
        self._is_gentle = self.response is Response.LAND and not holds_place

        mode, cause, wanted_mps2 = self._fly(estimate, interval_s, climbing)
        may_excite = self.response is not Response.ESCAPE and (clearance_m > 0 or self.response is not Response.LAND)
        excitation_mps2 = VELOCITY_GAIN_PER_S * self._excitation.velocity_mps(estimate) * may_excite
        if estimate.velocity_sigma_mps > DIVERGING_MPS and estimate.alarm:
            thrust_mps2 = self._send(self._envelope.still_mps2 + excitation_mps2 / 2, interval_s)
            return Command(mode, f"{cause}; its speed is not known", 0j, thrust_mps2)
        wanted_mps2 += excitation_mps2
        wanted_mps2 = limit(wanted_mps2, settings.max_acceleration_mps2) if cmath.isfinite(wanted_mps2) else 0j
        wanted_mps2 = self._brake_for_fence(estimate, mode, wanted_mps2, interval_s * (not climbing))
        if self._is_gentle:
            # Ground contact would wind up the disturbance observer, so only the known wind is compensated.
            thrust_mps2 = wanted_mps2 + self._still_mps2(estimate)
        else:
            thrust_mps2 = self._rejection.thrust(wanted_mps2)
        return Command(mode, cause, wanted_mps2, self._send(thrust_mps2, interval_s))

    def _brake_for_fence(self, estimate: Estimate, mode: Mode, wanted_mps2: complex, interval_s: float) -> complex:
        allowed_mps2 = self.mission.fence.allow(estimate, wanted_mps2, self._parameters.max_acceleration_mps2)
        is_under_way = mode is Mode.MISSION or (mode is Mode.RETURN and not self._got_home)
        if is_under_way and not cmath.isclose(allowed_mps2, wanted_mps2):
            self.mission.note_fence_braking(estimate.position_m, interval_s)
        return allowed_mps2

    def _learn_plant(self, estimate: Estimate, interval_s: float) -> None:
        drag_mps2 = estimate.air.force_mps2(estimate.velocity_mps) if estimate.air else 0j
        if not self._flying:
            self._rejection.start_from(drag_mps2)
        self._rejection.observe(estimate.acceleration_mps2, interval_s)
        if not self._is_gentle:
            unexplained_mps2 = self._rejection.disturbance_mps2 - drag_mps2
            self._trim_mps2 += (unexplained_mps2 - self._trim_mps2) * interval_s / TRIM_TIME_S
        # The first estimate of an alarm is used too, since it was recomputed from before the attack.
        if estimate.alarm is None or self._was_trusted or not self._flying:
            pulled_s = interval_s if self._flying and self._was_trusted == (estimate.alarm is None) else math.inf
            self._envelope.set_model(estimate.air, estimate.velocity_mps, self._trim_mps2, pulled_s)
        self._flying, self._was_trusted = True, estimate.alarm is None

    def _still_mps2(self, estimate: Estimate) -> complex:
        return -estimate.air.force_mps2(0j) - self._trim_mps2 if estimate.air else 0j

    def _send(self, thrust_mps2: complex, interval_s: float) -> complex:
        speed_limit_mps = max(self._parameters.cruise_speed_mps, self._parameters.escape_speed_mps)
        allowed_mps2 = self._envelope.allow(thrust_mps2, speed_limit_mps, interval_s)
        self._rejection.sent(allowed_mps2)
        return allowed_mps2

    def _decide(self, estimate: Estimate, clearance_m: float) -> None:
        # Only a descent that began in an alarm is cancelled when GPS comes back.
        may_go_on = clearance_m > 0 and self._lands_blind and estimate.alarm is None
        if self.response is Response.LAND and not may_go_on:
            return
        # A guarded flight goes back to PX4, which has its own battery failsafe.
        if self.response is Response.LAND and self.battery is not Battery.FINE and not self._parameters.guard:
            self.mission.given_up = self.mission.given_up or "the battery is low"
        self._why_land, self._lands_blind = self._reason_to_land(estimate), estimate.alarm is not None
        self._got_home = self._is_home(estimate) or (self._got_home and self.response is Response.RETURN)
        response = settle(self.response, self._facts(estimate, may_go_on, clearance_m))
        if response is self.response:
            return
        if self.response is Response.MISSION and estimate.alarm and not self.is_aided(estimate):
            self.mission.note_escape(estimate.alarm.entry.position_m)
        if self.response is Response.RETURN and response is not Response.LAND:
            self.mission.note_retreat()
        # With no escape to fly, hold where the alarm began, since a carry-off may have moved the vehicle.
        at_onset = self.response is Response.MISSION and estimate.alarm
        stop_m = stopping_place_m(estimate, self._parameters)
        self._hold_m = onset_m(estimate) if at_onset else stop_m
        if response is Response.LAND and self._got_home and self.mission.trail.home_m is not None:
            self._hold_m = self.mission.trail.home_m
        self.response, self._entered_s = response, estimate.time_s
        self._why_land = self._why_land or "GPS has not come back"

    def _reason_to_land(self, estimate: Estimate) -> str:
        mission = self.mission
        if mission.given_up and mission.trail.home_m is None:
            return "home is not known"
        if mission.given_up and self._is_home(estimate):
            return f"{mission.given_up}; at home"
        if mission.home_is_barred and "home" not in self._parameters.blind_actions:
            return mission.given_up
        if mission.is_stopped_by_fence and (mission.given_up or self.response is Response.RETURN):
            return "the fence bars the way home"
        return "the mission ends here" if mission.is_over(estimate.position_m) else self._exhausted_limit(estimate)

    def _exhausted_limit(self, estimate: Estimate, share: float = 1.0) -> str:
        """Names the limit (battery, error bound or time) of which this share is used up. Empty if there is none."""
        settings, alarm = self._parameters, estimate.alarm
        if alarm is None or alarm.exit:
            return ""
        # A glitch is over before a descent could gain anything.
        if estimate.time_s - alarm.raised_s > GLITCH_S and (self.battery is Battery.CRITICAL or estimate.imu_unfit):
            return UNFIT_IMU if estimate.imu_unfit else "the battery is critical"
        if estimate.motion_measured or estimate.time_s <= alarm.deadline_s:
            return ""
        if estimate.error_bound_m > share * settings.max_error_bound_m:
            return f"the position may be over {settings.max_error_bound_m:g} m wrong"
        if estimate.time_s - self._measured_s > share * settings.max_blind_time_s:
            return f"GPS has not come back in {settings.max_blind_time_s:g} s"
        return ""

    def is_out_of_reserve(self, estimate: Estimate) -> bool:
        """True if the flight must end now, whoever is flying."""
        return bool(self._exhausted_limit(estimate))

    def should_wait_for_gps(self, estimate: Estimate) -> bool:
        """Whether to put off a landing, because the position is poor and GPS may yet come back."""
        settings, alarm = self._parameters, estimate.alarm
        is_early = alarm is not None and estimate.time_s - alarm.raised_s < settings.min_wait_to_land_s
        is_lost = estimate.error_bound_m > settings.tolerance_m and not estimate.motion_measured
        return is_early and is_lost and self._has_reserve(estimate) and "hold" in settings.blind_actions

    def is_low_on_reserve(self, estimate: Estimate) -> bool:
        is_low = estimate.alarm is not None and self.battery is not Battery.FINE
        return is_low or bool(self._exhausted_limit(estimate, WARNING_SHARE))

    @property
    def why_landing_early(self) -> str:
        """The cause of a descent that is neither at home nor at the mission's end. Otherwise empty."""
        as_planned = (
            self._got_home or self.mission.ending is Ending.LANDING or self._why_land == "the mission ends here"
        )
        return self._why_land if self.response is Response.LAND and not as_planned else ""

    def is_aided(self, estimate: Estimate, is_returning: bool = False) -> bool:
        """True if an aiding sensor replaces GPS, so that no escape is needed."""
        may_continue = self._may_continue(estimate)
        return (estimate.is_aided or estimate.on_pad) and may_continue and self._has_reserve(estimate, is_returning)

    def _may_continue(self, estimate: Estimate) -> bool:
        """The mission may not go on if the take-off position came from false fixes."""
        return "continue" in self._parameters.blind_actions and not estimate.is_relative

    def _has_reserve(self, estimate: Estimate, is_returning: bool = False) -> bool:
        """Whether battery and error bound allow more flight. A low battery does not interrupt a Return."""
        has_battery = is_returning or self.battery is Battery.FINE
        return has_battery and estimate.error_bound_m < self._parameters.max_error_bound_m

    def _facts(self, estimate: Estimate, may_go_on: bool, clearance_m: float) -> Facts:
        settings, alarm, actions = self._parameters, estimate.alarm, self._parameters.blind_actions
        blind_s = estimate.time_s - alarm.raised_s if alarm else 0.0
        held_s = estimate.time_s - self._entered_s if self.response is Response.HOLD else 0.0
        has_reserve = self._has_reserve(estimate)
        recovering = alarm is not None and alarm.exit is not None
        # A landing cannot be undone, so it is put off for as long as an attack commonly lasts.
        blind_s += clearance_m / settings.descent_speed_mps
        patient = recovering or (has_reserve and "hold" in actions and blind_s < settings.min_wait_to_land_s)
        goes_home, ordered = "home" in actions and self.mission.trail.home_m is not None, self.mission.is_ordered
        early = has_reserve and "hold" in actions and held_s < settings.hold_time_s
        flies_home_blind = self.mission.home_is_barred
        return Facts(
            trusted=alarm is None,
            must_land=bool(self._why_land),
            may_go_on=may_go_on,
            edge_in_reach=edge_in_reach(estimate, settings)
            and not (flies_home_blind or ordered or self.is_aided(estimate)),
            can_continue=ordered or (self._may_continue(estimate) and estimate.motion_measured and has_reserve),
            may_hold=(early or recovering or (patient and not goes_home)) and not flies_home_blind,
            may_return=goes_home and (patient or not self._got_home),
        )

    def _is_home(self, estimate: Estimate) -> bool:
        home_m = self.mission.trail.home_m
        radius_m = max(HOME_RADIUS_M, HOME_SHARE * estimate.error_bound_m)
        return home_m is not None and abs(estimate.position_m - home_m) < radius_m

    def _fly(self, estimate: Estimate, interval_s: float, climbing: bool) -> tuple[Mode, str, complex]:
        settings, alarm = self._parameters, estimate.alarm
        prefix = f"{alarm.reason.value}: " if alarm else ""
        if self._is_gentle:
            wanted_mps2 = -LANDING_GAIN_PER_S * estimate.velocity_mps
            if estimate.sensors and estimate.time_s - self._measured_s < LAST_METRES_S:
                back_mps = limit(LANDING_GAIN_PER_S * (self._hold_m - estimate.position_m), LANDING_MPS)
                wanted_mps2 = 2 * (wanted_mps2 + LANDING_GAIN_PER_S * back_mps)
            return Mode.DESCEND, prefix + self._why_land, limit(wanted_mps2, LANDING_CORRECTION_MPS2)
        if self.response is Response.ESCAPE and alarm:
            return self._escape(estimate, alarm)
        if self.response in (Response.HOLD, Response.LAND):
            back_m = self._hold_m - estimate.position_m
            speed_mps = approach_speed_mps(abs(back_m), DRIFTING_MPS, settings.max_acceleration_mps2)
            holding = Mode.HOLD, "no edge in reach; waiting for GPS"
            mode, cause = holding if self.response is Response.HOLD else (Mode.DESCEND, self._why_land)
            request = VelocityRequest(mode, cause, unit(back_m) * speed_mps)
        elif self.response is Response.RETURN:
            # The trail leads back to GPS. With an aiding sensor and a low battery, the straight line is better.
            straight = estimate.motion_measured and self.battery is not Battery.FINE
            flying = "the battery is low; flying home" if straight else "flying home the way it came"
            request = self.mission.fly_home(
                estimate, "waiting at home" if self._got_home else flying, climbing, straight
            )
        else:
            # The present alarm's zone has no known edge, so it is not routed round.
            zones = tuple(zone for zone in self.known_zones if not alarm or zone.entered_s != alarm.entry.time_s)
            request = self.mission.fly(estimate, zones, interval_s, climbing)
        return request.mode, prefix + request.cause, self._track(estimate, request.velocity_mps)

    def _escape(self, estimate: Estimate, alarm: Alarm) -> tuple[Mode, str, complex]:
        settings, reason, plan = self._parameters, alarm.reason.value, self.plan
        late = ", escape time exceeded" if estimate.time_s > alarm.deadline_s else ""
        if plan and _is_current(plan, alarm, estimate.time_s):
            # Average the plan over the vehicle's response time. Its first input alone would make the vehicle oscillate.
            window_s = max(estimate.time_s - plan.time_s, 0.0) + np.array([0.0, self._rejection.response_s])
            shares = np.diff(plan.offsets_s.clip(*window_s)) / self._rejection.response_s
            late = late or (", the deadline will probably be missed" if plan.likely_late else "")
            return Mode.ESCAPE, f"{reason}: leaving ({plan.way}){late}", complex(shares @ plan.accelerations_mps2)
        # The way in is the one way known to lead out, and it needs neither the solver nor the tracker.
        inward = unit(alarm.entry.velocity_mps)
        aside_m = ((estimate.position_m - alarm.entry.position_m) / inward).imag
        back_mps = -inward * unit(complex(TURNING_BACK_M, aside_m)) * settings.escape_speed_mps
        return Mode.ESCAPE, f"{reason}: no plan, turning back{late}", self._track(estimate, back_mps)

    def _track(self, estimate: Estimate, wanted_mps: complex) -> complex:
        return track_velocity(wanted_mps, estimate.velocity_mps, self._parameters.max_acceleration_mps2)


def _is_current(plan: Plan, alarm: Alarm, time_s: float) -> bool:
    for_this_alarm = plan.time_s >= alarm.raised_s - 1e-6
    return for_this_alarm and -STEP_S <= time_s - plan.time_s < PLAN_TIMEOUT_S


def _is_usable(estimate: Estimate) -> bool:
    numbers = (estimate.position_m, estimate.velocity_mps, estimate.air.force_mps2(1 + 0j) if estimate.air else 0j)
    return all(abs(number.real) + abs(number.imag) < LARGEST_NUMBER for number in numbers)
