import numpy as np
import pytest
from parameter_server import ParameterServer

from gps_resilience.parameters import Parameters
from gps_resilience.tools.vehicle import autopilot
from gps_resilience.tools.vehicle.boot_file import PATH as BOOT_FILE
from gps_resilience.tools.vehicle.doctor_deadlines import assess_deadlines, step_times_s
from gps_resilience.tools.vehicle.doctor_px4 import check_px4_parameters


@pytest.fixture
def levels(monkeypatch):
    monkeypatch.setattr(autopilot, "WAIT_S", 0.15)

    def examine(files=None, **values):
        server = ParameterServer(7, files, **values)
        findings = server.serving(lambda: list(check_px4_parameters(server.url, Parameters())))
        return {finding.subject: finding.level for finding in findings}

    return examine


def test_doctor_assesses_parameters(levels):
    assert levels(COM_OBL_RC_ACT=3, EKF2_GPS_CTRL=8, EKF2_HGT_REF=0, COM_RCL_EXCEPT=0, GF_ACTION=1, EKF2_REQ_EPH=3) == {
        "COM_OBL_RC_ACT": "ok",
        "EKF2_GPS_CTRL": "FAIL",
        "EKF2_HGT_REF": "ok",
        "COM_RCL_EXCEPT": "warn",
        "GF_ACTION": "ok",
        "optical flow": "warn",
        "EKF2_AGP_CTRL": "warn",  # the board lacks it
        "DDS": "warn",
        "GPS limits": "warn",
    }


def test_what_would_strand_the_vehicle_or_stop_its_motors_fails(levels):
    found = levels(EKF2_AGP_CTRL=0, GF_ACTION=4, COM_OBL_RC_ACT=7, RTL_RETURN_ALT=100, GF_SOURCE=1, SENS_BAR_AUTOCAL=1)
    assert {name for name, level in found.items() if level == "FAIL"} == {
        "EKF2_AGP_CTRL",
        "GF_ACTION",
        "COM_OBL_RC_ACT",
    }
    assert {found[name] for name in ("RTL_RETURN_ALT", "GF_SOURCE", "SENS_BAR_AUTOCAL")} == {"warn"}


@pytest.mark.parametrize(
    ("files", "level"),
    [
        ({BOOT_FILE: b"# mine\n" * 60 + b"param set EKF2_GPS_CTRL 7\n"}, "ok"),
        ({BOOT_FILE: b"param set EKF2_GPS_CTRL 5\n"}, "warn"),
        ({BOOT_FILE: b"param set-default EKF2_GPS_CTRL 7\n# param set EKF2_GPS_CTRL 7\n"}, "warn"),
        ({}, "warn"),
        (None, "warn"),
    ],
)
def test_doctor_reads_the_boot_file(levels, files, level):
    assert levels(files, EKF2_GPS_CTRL=7)["boot file"] == level


def test_doctor_times_a_real_escape_and_fails_a_computer_that_is_too_slow(acados):
    times_s = step_times_s()
    at_one_ms = np.minimum(times_s / np.median(times_s), 20) * 1e-3
    assert len(times_s) > 200
    assert [assess_deadlines(at_one_ms * slower).level for slower in (1, 4.5, 200)] == ["ok", "warn", "FAIL"]
