"""The rqt panel, off screen, on the real nodes."""

import contextlib
import os
import signal
import time

import pytest
from node_flight import Flight

from gps_resilience.nodes.network import private_network
from gps_resilience.panel.vehicle_view import CAUTION, DANGER, GOOD, UNKNOWN, VehicleView

SOUND = {"time_s": 9.0, "position_m": [0, 0], "attack_m": [30, 40], "error_bound_m": 2.0, "escape_time_s": 7.0}
SOUND |= {"alarm": None, "doubt": "", "integrity": "good", "interference": None, "sensors": []}
ALARM = {"alarm": {"reason": "spoofing", "deadline_s": 12.0}, "integrity": "false", "doubt": "it stands still"}


def answers(mode="guard: watching", age_s=0.0, **estimate):
    view = VehicleView(mode=mode)
    view.add_estimate(0.0, SOUND | estimate)
    return view.answers(age_s)


def test_the_four_answers():
    assert [answer.level for answer in answers()] == [GOOD] * 4
    assert [answer.level for answer in answers(age_s=2.0)] == [UNKNOWN] * 4
    gps, pilot, left, sensors = answers("escape: leaving", **ALARM)
    assert gps == (DANGER, "NOT TRUSTED: spoofing", "it stands still; it is 50 m from our estimate")
    assert (pilot.headline, left.headline, sensors.headline) == ("The guard: escape", "3 s", "IMU and drag alone")
    assert answers(sensors=[{"sensor": "flow", "state": "good"}], **ALARM)[3].headline == "IMU and flow"
    on_map = answers(sensors=[{"sensor": "map", "state": "good"}], **ALARM)
    assert (on_map[2].headline, on_map[3].headline) == ("No limit, on the map", "IMU and map")
    assert answers("released: stale")[1].level == DANGER
    warned = answers(interference={"raised_db": 12.0, "louder": [0, -1]})[0]
    assert (warned.level, warned.detail) == (CAUTION, "12 dB above the quiet level, louder to the S")


@pytest.fixture
def panel(ros, monkeypatch):
    """The window, a function that waits with it running, its network, and a stack for the nodes."""
    import rclpy

    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    qt = pytest.importorskip("gps_resilience.panel.qt", reason="Qt cannot be loaded", exc_type=ImportError)
    from gps_resilience.panel.window import Window

    for name, value in (network := private_network()).items():
        monkeypatch.setenv(name, value)
    application, context = qt.QtWidgets.QApplication.instance() or qt.QtWidgets.QApplication([]), rclpy.Context()
    rclpy.init(args=[], context=context, signal_handler_options=rclpy.signals.SignalHandlerOptions.NO)
    window = Window(context)
    window.show()

    def until(condition):
        end_s = time.monotonic() + 60
        while not condition():
            assert time.monotonic() < end_s, [each.text() for each in (window.notice, *window.tiles)]
            application.processEvents()
            time.sleep(0.02)

    with contextlib.ExitStack() as stack:
        stack.callback(context.shutdown)
        stack.callback(window.shut_down)
        yield window, until, network, stack


@pytest.mark.flight
def test_it_finds_a_vehicle_shows_its_alarm_ends_that_when_confirmed_and_goes_stale(panel, tmp_path):
    from gps_resilience.panel.window import Buttons

    window, until, network, stack = panel
    assert ("Waiting for the nodes" in window.notice.text(), window.trust.isEnabled()) == (True, False)
    text = "goal: [0, 900]\nspoofers: [{position: [0, 40], range: 900, starts_within: 9}]\nsignal_strength: false"
    flight = Flight(stack, tmp_path, text, "uav_1", network)
    until(lambda: "NOT TRUSTED: spoofing" in window.tiles[0].text() and "The guard" in window.tiles[1].text())
    view = window.feed.view
    picture, at = window.map.grab().toImage(), window.map.to_screen(view.position_m).toPoint()
    assert (window.feed.namespace, view.mission_m[-1], picture.pixelColor(at).name()) == (
        "/uav_1",
        900j,
        "#0072b2",
    )
    for button, answered in ((Buttons.Cancel, False), (Buttons.Yes, True)):
        window.trust.click()
        window.question.button(button).click()
        assert bool(window.answer.text()) == answered
    until(lambda: "taken as true" in window.answer.text() and "NOT TRUSTED" not in window.tiles[0].text())
    os.kill(flight.nodes.running["estimator"].pid, signal.SIGKILL)
    until(lambda: "STALE" in window.notice.text())
    assert not window.trust.isEnabled()
    assert not window.pad.isVisible()


@pytest.mark.flight
def test_a_pad_is_confirmed_from_it_and_the_vehicle_flies_on_the_map_with_no_gps(panel, rasterio, tmp_path):
    from gps_resilience.panel.window import Buttons

    window, until, network, stack = panel
    keys = "route: {waypoints: [[60, 0]]}, camera: true, map: true, pad: true, parameters: {takeoff_height_m: 25}"
    jam = "spoofers: [{position: [0, 0], range: 3000, attack: {kind: jam}}]"
    Flight(stack, tmp_path, f"{{{keys}, {jam}}}", "", network)
    until(lambda: "the pad is not confirmed" in window.notice.text() and window.pad.isVisible())
    for _ in range(20):  # it is refused until the sensor node has heard that PX4 is disarmed
        window.pad.click()
        window.question.button(Buttons.Yes).click()
        until(lambda: "no answer yet" not in window.answer.text())
        if "must be disarmed" not in window.answer.text():
            break
        time.sleep(0.5)
    until(lambda: "stand on the pad" in window.answer.text() and "map" in window.tiles[3].text().split("</span>")[0])


@pytest.mark.flight
def test_an_active_drill_is_started_and_ended_from_it(panel, tmp_path):
    from gps_resilience.panel.window import Buttons

    window, until, network, stack = panel
    keys = "route: {waypoints: [[900, 0]]}, parameters: {drill: active, drill_lowest_m: 5, drill_time_s: 200}"
    Flight(stack, tmp_path, f"{{{keys}}}", "", network)
    until(lambda: window.drill.isVisible() and window.feed.view.estimate and window.feed.view.position_m.real > 30)
    window.drill.click()
    window.question.button(Buttons.Yes).click()
    until(lambda: "DRILL" in window.notice.text() and "The guard" in window.tiles[1].text())
    window.drill.click()
    until(lambda: "DRILL" not in window.notice.text() and "PX4 or the pilot" in window.tiles[1].text())
    assert ("NOT" in window.tiles[0].text() + window.tiles[1].text(), window.drill.text()) == (False, "Start drill…")
