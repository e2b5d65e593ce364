"""Runs the nodes as separate processes without `ros2 launch`, on loopback, and leaves none behind."""

import ctypes
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import IO, Any

from gps_resilience.nodes.startup.graph import NodeSpec
from gps_resilience.storage.user_files import fresh_state, parameter_file_text

PR_SET_PDEATHSIG = 1
STOP_TIMEOUT_S = 15.0


class NodeProcesses:
    def __init__(self, environment: dict[str, str], namespace: str = "", output: IO[Any] | None = None) -> None:
        self.running: dict[str, subprocess.Popen[bytes]] = {}
        self._folder = tempfile.TemporaryDirectory(prefix="gps_resilience-")
        self._namespace, self._output = namespace, output
        logging = {"ROS_LOG_DIR": self._folder.name, "RCUTILS_CONSOLE_OUTPUT_FORMAT": "{name}: {message}"}
        self._environment = {**os.environ, **logging, **fresh_state(Path(self._folder.name)), **environment}

    def start(self, *specs: NodeSpec) -> None:
        prctl = ctypes.CDLL(None).prctl
        for spec in specs:
            path = Path(self._folder.name) / f"{spec.executable}.yaml"
            path.write_text(parameter_file_text(spec.parameters))
            arguments = [
                "--ros-args",
                "--params-file",
                str(path),
                "-r",
                f"__ns:=/{self._namespace}",
                "-r",
                "/clock:=clock",
            ]
            self.running[spec.executable] = subprocess.Popen(
                [sys.executable, "-m", spec.module, *arguments],
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=self._output,
                stderr=self._output,
                start_new_session=True,  # Ctrl-C comes to us, and we stop them in order
                preexec_fn=lambda: prctl(PR_SET_PDEATHSIG, signal.SIGKILL),  # they go even if we are killed
            )

    def wait_for_any(self) -> tuple[str, int]:
        while True:
            for name, process in self.running.items():
                if (code := process.poll()) is not None:
                    return name, code
            time.sleep(0.1)

    def __enter__(self) -> "NodeProcesses":
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.running.values():
            process.terminate()
            process.send_signal(signal.SIGCONT)
        give_up_s = time.monotonic() + STOP_TIMEOUT_S
        for process in self.running.values():
            try:
                process.wait(max(give_up_s - time.monotonic(), 0.1))
            except (subprocess.TimeoutExpired, KeyboardInterrupt):
                process.kill()
                process.wait()
        self._folder.cleanup()
