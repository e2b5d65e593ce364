import pytest
from scripted import board, observed, times_s

from gps_resilience.estimation.integrity.monitors.receiver import Radio
from gps_resilience.records import Constellation, GpsFix, SignalSample, Sky

USUAL = {"satellites": 20, "noise_level": 100.0, "receiver": 1}


def report(time_s, **changes):
    return GpsFix(time_s, 0j, 0j, **USUAL | changes)


def sky(time_s, level_dbhz):
    return Sky(time_s, (Constellation("GPS", (level_dbhz,) * 6),))


@pytest.fixture
def radio():
    radio = Radio()
    for time_s in times_s(0, 5):
        for each in (SignalSample(time_s, 1.0), sky(time_s, 45), report(time_s)):
            radio.add(each)
        radio.receiver.learn(report(time_s))
    return radio


def hear(radio, each_at):
    for time_s in times_s(5, 7):
        radio.add(each_at(time_s))


@pytest.mark.parametrize(
    ("changes", "interference", "deafened"),
    [
        ({"noise_level": 150.0}, True, False),
        ({"noise_level": 150.0, "satellites": 6}, True, True),
        ({"noise_level": 150.0, "satellites": 6, "receiver": 2}, False, False),
    ],
)
def test_noise_is_compared_with_the_same_receivers(radio, changes, interference, deafened):
    radio.add(report(5.2, **changes))
    assert (radio.receiver.interference, radio.receiver.deafened) == (interference, deafened)


@pytest.mark.parametrize(("receiver", "noise_level"), [(1, 101.2), (2, 150.0)])
def test_the_usual_noise_changes_slowly_unless_the_receiver_has_changed(radio, receiver, noise_level):
    radio.receiver.learn(report(5.2, noise_level=150.0, receiver=receiver))
    assert radio.receiver.usual.noise_level == pytest.approx(noise_level, abs=0.1)


@pytest.mark.parametrize(
    ("changes", "learns"),
    [({"noise_level": 0.0, "satellites": 6}, False), ({"satellites": 6}, True), ({"noise_level": 0.0}, True)],
)
def test_a_sudden_loss_of_satellites_is_not_learned_if_no_noise_reading_explains_it(radio, changes, learns):
    radio.add(fix := report(5.2, velocity_accuracy_mps=2.0, **changes))
    radio.receiver.learn(fix)
    assert (radio.receiver.usual.velocity_accuracy_mps > 0.31) == learns


def test_an_accepted_report_is_the_usual_one_at_once(radio):
    radio.accept(report(5.2, position_accuracy_m=6.0), overruled=False)
    assert radio.receiver.usual.position_accuracy_m == 6.0


@pytest.mark.parametrize("overruled", [False, True])
def test_only_the_operator_makes_a_fallen_sky_the_usual_one(radio, overruled):
    hear(radio, lambda time_s: sky(time_s, 30))
    radio.accept(report(7), overruled)
    assert radio.is_suspicious(7) != overruled


@pytest.mark.parametrize(("step_m", "explained"), [(2.5, True), (3.5, False)])
def test_a_surer_receiver_explains_a_step_of_three_times_its_old_accuracy(radio, step_m, explained):
    assert radio.receiver.explains(report(5.2, position_accuracy_m=0.02), step_m) == explained


@pytest.mark.parametrize(
    "each_at",
    [
        lambda time_s: report(time_s, spoofing_state=2),
        lambda time_s: report(time_s, jamming_state=3),
        lambda time_s: SignalSample(time_s, 100.0),
    ],
)
def test_hints_of_an_attack(radio, each_at):
    assert not radio.is_suspicious(5)
    hear(radio, each_at)
    assert radio.is_suspicious(7)


def test_a_loud_signal_names_a_lost_fix_a_jam(radio):
    hear(radio, lambda time_s: SignalSample(time_s, 100.0))
    assert radio.is_jammed(7)


@pytest.mark.parametrize(("unused_s", "noise_level", "flagged"), [(30, 100, True), (90, 100, False), (90, 150, True)])
def test_a_receiver_that_stays_unsure_with_no_noise_is_just_a_poor_one(radio, unused_s, noise_level, flagged):
    list(radio.score(observed(100), board()))
    radio.add(report(100 + unused_s, velocity_accuracy_mps=1.0, noise_level=noise_level))
    (score,) = radio.score(observed(100 + unused_s, in_use=False), board())
    assert (score.weight > 0) == flagged


def test_a_report_with_few_satellites_can_be_accepted(radio):
    radio.add(fix := report(5.2, noise_level=0.0, satellites=6))
    radio.accept(fix, overruled=False)
    radio.add(report(5.4, satellites=6, jamming_state=3))
    assert (radio.receiver.usual.time_s, radio.receiver.deafened) == (5.2, False)
