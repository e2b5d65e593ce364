import importlib.util
import json
import os
import uuid
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from gps_resilience.control.escape.acados_build import find_acados
from gps_resilience.errors import UserError
from gps_resilience.storage.user_files import fresh_state
from gps_resilience.tools.cli import main

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")

ROOT = Path(__file__).resolve().parents[1]
REFERENCE = Path(os.environ.get("GPS_RESILIENCE_REFERENCE", ROOT.parent / "shared"))


def reference(name):
    if not (REFERENCE / name).exists():
        pytest.skip(f"no {name}: set GPS_RESILIENCE_REFERENCE to the folder of reference data")
    return REFERENCE / name


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def flights():
    return reference("flights")


@pytest.fixture(scope="session")
def radio():
    return reference("radio")


@pytest.fixture(scope="session")
def plans():
    return reference("plans")


@pytest.fixture(scope="session")
def seneca():
    return reference("ground/seneca")


@pytest.fixture(scope="session")
def chia():
    return reference("ground/chia")


@pytest.fixture(scope="session")
def rasterio():
    pytest.importorskip("cv2")
    pytest.importorskip("pyproj")
    return pytest.importorskip("rasterio")


@pytest.fixture(scope="session")
def layouts():
    return json.loads(reference("px4/message-layouts.json").read_text())


@pytest.fixture(scope="session")
def acados():
    try:
        find_acados()
    except UserError as error:
        pytest.skip(str(error))


@pytest.fixture(scope="session")
def ros(acados):
    for name in ("rclpy", "px4_msgs"):
        if importlib.util.find_spec(name) is None:
            pytest.skip(f"{name} is not installed")


@pytest.fixture(autouse=True)
def own_state(tmp_path_factory, monkeypatch):
    """No test reads or writes the user's, or another test's."""
    for name, value in fresh_state(tmp_path_factory.getbasetemp() / f"state-{uuid.uuid4()}").items():
        monkeypatch.setenv(name, value)


@pytest.fixture
def cli(capsys):
    def call(*arguments):
        code = main([str(argument) for argument in arguments])
        return code, *capsys.readouterr()

    return call
