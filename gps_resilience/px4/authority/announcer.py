"""The messages that tell the pilot who is flying, and each time that protection is lost, why."""

import math

from gps_resilience.parameters import Parameters
from gps_resilience.px4.authority.arbiter import Actions, Authority
from gps_resilience.px4.authority.fusion import Fusion
from gps_resilience.px4.authority.protection import FEEDING_S, RECENT_S, Protection
from gps_resilience.px4.authority.session import FlightSession
from gps_resilience.px4.authority.vehicle import Phase, VehicleState
from gps_resilience.px4.link.status_text import CRITICAL, NOTICE, WARNING
from gps_resilience.records import Estimate

LASTING_S = 1.0  # a fault or a refusal that is over sooner costs nothing
Message = tuple[int, str]


class Announcer:
    def __init__(self, parameters: Parameters) -> None:
        self._parameters, self._authority = parameters, Authority.PX4
        self._due_s: dict[str, float] = {}  # when each text is due; infinite once it has been sent
        self._was_unguarded = False

    def update(
        self,
        now_s: float,
        vehicle: VehicleState,
        session: FlightSession,
        actions: Actions,
        protection: Protection,
        estimate: Estimate | None,
        fault: str,
    ) -> list[Message]:
        before, self._authority = self._authority, session.state.authority
        status_texts = [self._change(before, vehicle, session, estimate)] if self._authority is not before else []
        in_air, guards = vehicle.phase is Phase.AIRBORNE, self._parameters.guard
        was_armed = session.armed_us is not None and vehicle.phase is not Phase.GROUNDED
        ordered = self._authority is Authority.OPERATOR and estimate is not None and in_air
        is_cut = protection.state is not Fusion.ON
        # For each text: whether it applies, and for how long it must have done so.
        critical = {
            "Not a multicopter: it will not be guarded": (vehicle.status and not vehicle.status.multicopter, 0.0),
            f"Not guarding: {fault}": (fault and was_armed and not session.stopped, LASTING_S),
            f"Not stepping in: {actions.refusal}": (actions.refusal and in_air and not fault, LASTING_S),
            protection.actions.notice: (is_cut or self._parameters.protects_ekf2, LASTING_S * (not is_cut)),
            "Reserve is running out: the guard will land": (
                ordered and estimate and session.modes.is_low_on_reserve(estimate),
                0.0,
            ),
        }
        warnings = {
            "PX4 refuses its GPS, and flies on our position": (
                protection.has_fed_lately(now_s) and not is_cut and estimate and not estimate.alarm,
                FEEDING_S + 2 * RECENT_S,  # our position is sent for a while after any alarm
            ),
            f"Going home: {session.modes.mission.given_up}": (
                actions.setpoints and session.modes.mission.given_up,
                0.0,
            ),
            "Going home: the battery will not last": (session.has_turned_home, 0.0),
            f"Landing: {session.modes.why_landing_early}": (actions.setpoints and session.modes.why_landing_early, 0.0),
        }
        self._due_s = {
            text: self._due_s.get(text, now_s + wait_s)
            for text, (applies, wait_s) in (critical | warnings).items()
            if text and applies
        }
        for text in [text for text, due_s in self._due_s.items() if now_s >= due_s]:
            self._due_s[text] = math.inf
            self._was_unguarded |= text.startswith("Not guarding")
            status_texts.append((CRITICAL if text in critical else WARNING, text))
        if self._was_unguarded and not fault:
            self._was_unguarded = False
            status_texts.append((NOTICE, "Guarding again" * (guards and was_armed)))
        return [(severity, text) for severity, text in status_texts if text]

    def _change(
        self, before: Authority, vehicle: VehicleState, session: FlightSession, estimate: Estimate | None
    ) -> Message:
        after = self._authority
        if after is Authority.REQUESTING and before is Authority.OPERATOR and session.takeover:
            return CRITICAL, "Guard takes over: " + (
                "waiting for GPS to land"
                if vehicle.is_landing and not session.takeover.is_landing
                else "PX4 cannot fly on safely"
            )
        if after is Authority.REQUESTING and before is Authority.PX4 and estimate and not estimate.alarm:
            if session.has_turned_home or session.why_ours_to_end:
                return WARNING, "Guard takes over"
            zones = session.modes.known_zones
            if vehicle.has_lost_position or not zones:
                return WARNING, "Guard takes over: PX4's position is not sound"
            return WARNING, "Turning away from interference" if zones[-1].is_keep_out else "Going round a known zone"
        if after is Authority.PX4 and before is Authority.HANDING_BACK:
            return NOTICE, "Flight handed back to PX4"
        if after is Authority.OPERATOR and vehicle.phase is Phase.AIRBORNE:
            return WARNING, "Guard has let go: PX4 flies your mode"
        if before.is_ours and after in (Authority.PILOT, Authority.SUSPENDED):
            return CRITICAL, "GPS guard has let go. Take over"
        failsafe = before is Authority.OFFBOARD and after is Authority.PX4 and vehicle.phase is Phase.AIRBORNE
        return CRITICAL, "Guard has let go: a PX4 failsafe is acting" * bool(
            failsafe and vehicle.status and vehicle.status.failsafe
        )
