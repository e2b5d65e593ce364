"""Times `replay` on an hour's log, which is made by flying one ULog over and over, with all its topics.

Usage: python scripts/measure_replay.py LOG.ulg
"""

import json
import math
import resource
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

HOUR_US, PAUSE_US = 3_600_000_000, 10_000
FILE_HEADER_BYTES = 16
HEADER = struct.Struct("<Hc")  # of each message: its size and kind
DATA = struct.Struct("<HcHQ")  # and of a sample: its topic and timestamp too


def messages(log: bytes) -> Iterator[tuple[bytes, bytes]]:
    """Each whole message, with its kind."""
    start = FILE_HEADER_BYTES
    while start + HEADER.size <= len(log):
        size, kind = HEADER.unpack_from(log, start)
        if (end := start + HEADER.size + size) <= len(log):
            yield kind, log[start:end]
        start = end


def write_hour(log: bytes, path: Path) -> None:
    samples = [(DATA.unpack_from(message), message[DATA.size :]) for kind, message in messages(log) if kind == b"D"]
    stamps_us = sorted(head[-1] for head, _ in samples)
    # A topic that is seldom published may begin with a sample from long before the log.
    first_us = stamps_us[len(stamps_us) // 1000]
    lap_us = stamps_us[-1] - first_us + PAUSE_US
    with path.open("wb") as file:
        file.write(log[:FILE_HEADER_BYTES] + b"".join(message for _, message in messages(log)))
        for lap in range(1, math.ceil(HOUR_US / lap_us)):
            for (*head, stamp_us), fields in samples:
                if stamp_us >= first_us:
                    file.write(DATA.pack(*head, stamp_us + lap * lap_us) + fields)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write_hour(Path(sys.argv[1]).read_bytes(), hour := Path(folder) / "hour.ulg")
        command = [sys.executable, "-m", "gps_resilience", "replay", str(hour), "--json", "--out", folder]
        started_s = time.monotonic()
        found = json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        elapsed_s, peak_kb = time.monotonic() - started_s, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss
        steps = len((Path(folder) / "estimate.csv").read_text().splitlines()) - 1
        print(f"{hour.stat().st_size / 1e6:.0f} MB, {steps} estimates, {found['airborne_s']:.0f} s airborne: ", end="")
        print(f"{elapsed_s:.0f} s and {peak_kb * 1024 / 1e6:.0f} MB")


if __name__ == "__main__":
    main()
