"""Drills, flown against the simulated PX4."""

from types import SimpleNamespace

import pytest

from gps_resilience.errors import UserError
from gps_resilience.px4.link.pilot_inputs import PilotInputs
from gps_resilience.px4.status import HOLD, MISSION, OFFBOARD, POSITION, RETURN
from gps_resilience.reports.pages import write_simulated_record
from gps_resilience.sim.flight import Flight
from gps_resilience.sim.flight_logic import FlightLogic
from gps_resilience.sim.scenario import Scenario

START_S = 30


class RecordedDrill:
    """A mission of 400 m at 20 m, with a drill that is asked for on its first leg."""

    def __init__(self, kind="active", guarded=True, keys=None, seed=0, **limits):
        limits = {f"drill_{name}": value for name, value in {"radius_m": 300, **limits}.items()}
        self.scenario = scenario = Scenario(
            **{"goal": (0, 0), "route": {"waypoints": [(400, 0)]}, "wind": (0, 4), **(keys or {})},
            signal_strength=False,
            parameters={"takeoff_height_m": 20, "drill": kind, **limits},
        )
        self.flight = Flight(scenario, seed, FlightLogic.build(scenario.flight_parameters()), guarded)
        self.px4, self.world, self.switch = self.flight.autopilot, self.flight.world, self.flight.companion.switch
        self.samples, self.modes, self.was_cut_or_fed = [], set(), False

    def fly(self, seconds, until=lambda: False):
        for _ in range(round(10 * seconds)):
            self.samples += filter(None, [self.flight.step()])
            self.modes.add(self.px4.mode)
            self.was_cut_or_fed |= not self.world.fuses_gps or self.switch.supervisor.protection.is_feeding
            if until():
                break
        return self

    def start(self):
        self.fly(START_S)
        self.start_m, self.samples = self.world.vehicle.position_m, []
        assert self.switch.start_drill(self.world.time_s) == ""
        return self

    def finish(self, seconds=150):
        self.fly(seconds, lambda: not self.switch.drill.is_running)
        return self.fly(6)

    @property
    def ending(self):
        return [text for _, text in self.flight.heard if text.startswith("Drill ended")]

    def send_sticks(self, pitch):
        self.flight.vehicle.port._mav.manual_control_send(1, pitch, 0, 500, 0, 0)


@pytest.mark.parametrize(("guarded", "attack"), [(True, "jam"), (False, "spoof")])
def test_a_passive_drill_changes_nothing_in_the_flight(acados, guarded, attack):
    drilled = RecordedDrill("passive", guarded, time_s=12, attack=attack).start().fly(16)
    plain = RecordedDrill("none", guarded).fly(START_S + 16)
    assert drilled.world.vehicle.position_m == pytest.approx(plain.world.vehicle.position_m, abs=1e-9)
    drills = [sample.estimate.drill for sample in drilled.samples if sample.estimate.drill]
    assert (drills[-1].elapsed_s, drills[-1].is_noticed) == (pytest.approx(12, abs=0.3), True)
    assert 0 < drills[-1].error_m < drills[-1].bound_m > 2 * drills[0].bound_m
    assert not any(sample.estimate.alarm for sample in drilled.samples)


@pytest.mark.parametrize(
    ("words", "limits", "keys"),
    [
        ("its time", {"time_s": 12}, {}),
        ("its time", {"time_s": 12, "attack": "spoof"}, {}),
        ("its time", {"time_s": 12}, {"flow": True}),
        ("its distance", {"radius_m": 60, "time_s": 600}, {}),
        ("its speed", {"speed_mps": 5.4, "attack": "spoof"}, {}),
        ("its lowest height", {"time_s": 600}, {}),
        ("its battery", {"battery_percent": 88}, {"endurance": 300}),
    ],
)
def test_each_limit_ends_it_in_hold_and_px4_keeps_its_gps(acados, words, limits, keys):
    drill = RecordedDrill(keys=keys, **limits).start().finish()
    assert (len(drill.ending), words in drill.ending[0], drill.px4.mode) == (1, True, HOLD)
    assert (OFFBOARD in drill.modes, drill.was_cut_or_fed) == ("flow" not in keys, False)
    assert max(abs(each.truth.position_m - drill.start_m) for each in drill.samples) < limits.get("radius_m", 300) + 3
    assert min(each.truth.height_m for each in drill.samples) > 8
    assert (drill.samples[-1].estimate.alarm, drill.samples[-1].zones) == (None, ())


def test_the_mission_goes_on_after_it_as_if_there_had_been_none(acados):
    drill = RecordedDrill(keys={"route": {"waypoints": [(160, 0)]}}, time_s=15).start().finish()
    drill.px4.select(MISSION)
    drill.modes.clear()
    drill.fly(30, lambda: drill.world.vehicle.position_m.real > 155)
    assert (drill.modes, drill.world.vehicle.position_m.real > 155) == ({MISSION}, True)


@pytest.mark.parametrize("mode", [POSITION, MISSION, RETURN])
def test_a_mode_of_the_pilots_ends_it_and_stays(acados, mode):
    drill = RecordedDrill().start().fly(7)
    assert drill.px4.mode == OFFBOARD
    drill.px4.select(mode)
    drill.modes.clear()
    assert (drill.finish().modes, drill.ending) == ({mode}, ["Drill ended: the mode was changed"])


def test_the_sticks_or_a_request_end_it(acados):
    by_sticks, asked = RecordedDrill().start().fly(7), RecordedDrill().start().fly(7)
    by_sticks.send_sticks(300)
    asked.switch.drill.end(asked.world.time_s, "asked")
    assert (by_sticks.finish(1).px4.mode, by_sticks.ending) == (HOLD, ["Drill ended: the sticks were moved"])
    assert (asked.finish(0).px4.mode, asked.ending) == (HOLD, ["Drill ended as asked"])


@pytest.mark.parametrize("attack", [{"kind": "jam"}, {"kind": "offset", "offset": (0, 200)}])
def test_a_real_attack_ends_it_and_is_then_guarded_against(acados, attack):
    spoofer = {"position": (0, 0), "range": 3000, "starts_at": START_S + 5, "attack": attack}
    drill = RecordedDrill(keys={"spoofers": [spoofer]}).start().finish(15).fly(3)
    assert drill.ending == ["Drill ended: real trouble with GPS"]
    last = drill.samples[-1]
    assert (drill.px4.mode, last.estimate.drill, last.error_m < last.estimate.error_bound_m) == (OFFBOARD, None, True)


@pytest.mark.parametrize("mishap", ["crash", "stall", "mavlink_lost", "dds_lost"])
def test_a_failure_of_the_companion_or_a_link_ends_it_in_hold(acados, mishap):
    drill = RecordedDrill(keys={"mishaps": [{"kind": mishap, "at": START_S + 5}], "px4": {"COM_OBL_RC_ACT": 3}}).start()
    assert (drill.fly(20).px4.mode, drill.was_cut_or_fed, OFFBOARD in drill.modes) == (HOLD, False, True)


def test_it_is_refused_unless_it_was_allowed_and_is_safe(acados):
    def refusal(drill, seconds=START_S):
        return drill.fly(seconds).switch.start_drill(drill.world.time_s)

    assert refusal(RecordedDrill("none"), 1) == "not allowed at launch"
    assert refusal(RecordedDrill(), 2) == "not in flight"
    assert refusal(RecordedDrill(lowest_m=19)) == "too low"
    going = RecordedDrill(keys={"mishaps": [{"kind": "go_to", "at": 15, "position": (0, 300)}]})
    assert refusal(going) == "a Go To is under way"
    with pytest.raises(UserError, match="needs guard mode"):
        RecordedDrill(guarded=False)


def test_a_switch_starts_it_only_once_it_has_been_off():
    listeners = {}
    pilot = PilotInputs(SimpleNamespace(listen=listeners.__setitem__), 7)

    def moved_to(pulse_us):
        listeners["RC_CHANNELS"](SimpleNamespace(chan7_raw=pulse_us))
        return pilot.take_switch()

    pulses_us = 2000, 2000, 1000, 65535, 2000, 0, 2000, 1000
    assert list(map(moved_to, pulses_us)) == [None, None, False, None, True, None, None, False]


def test_the_report_and_calibrate_score_it_and_the_authorities_are_told_of_no_jam(acados, cli, tmp_path):
    drill = RecordedDrill(time_s=15).start().finish()
    write_simulated_record(tmp_path, drill.scenario, drill.samples)
    record = tmp_path / "flights/simulated.jsonl"
    _, out, _ = cli("report", record, "--out", tmp_path)
    assert all(words in out for words in ("active drill", "The bound held", "can fly blind", "distrusted: none"))
    assert "It trusted GPS throughout" in out
    record.write_text(record.read_text().replace('"error_m":', '"error_m":9'))
    assert "tolerance_m is lowered" in cli("calibrate", record.parent, "--out", tmp_path / "vehicle.yaml")[1]
