import contextlib

import pytest
from node_flight import Flight


@pytest.fixture
def start(tmp_path):
    with contextlib.ExitStack() as stack:
        yield lambda name="flight", **options: Flight(stack, tmp_path / name, **options)
