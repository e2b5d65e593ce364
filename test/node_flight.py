"""A flight of the real nodes, as separate processes, against the embedded vehicle."""

import json

from gps_resilience.nodes.network import private_network
from gps_resilience.nodes.startup.graph import demo_nodes
from gps_resilience.sim.scores.scoring import is_timely
from gps_resilience.tools.ros.processes import NodeProcesses

SCENARIO = (
    "goal: [0, 90]\nspoofers: [{position: [3, 55], range: 15}]\nradio: ideal\nparameters: {takeoff_height_m: 3}\n"
)
PATIENCE_S = 60


class Flight:
    def __init__(self, stack, folder, text=SCENARIO, namespace="", network=None, without=()):
        from diagnostic_msgs.msg import DiagnosticArray

        from gps_resilience.tools.ros.probe import Probe

        self.folder, self.network = folder, network or private_network()
        folder.mkdir(exist_ok=True)
        (folder / "s.yaml").write_text(text)
        self.specs = {spec.executable: spec for spec in demo_nodes(str(folder / "s.yaml"), 0, 6.0, folder, {})}
        self.nodes = stack.enter_context(NodeProcesses(self.network, namespace))
        self.probe = stack.enter_context(Probe(self.network, namespace))
        self.probe.watch_mode()
        self.probe.watch_clock()
        self.probe.watch("/diagnostics", DiagnosticArray)
        for topic in ("trajectory_setpoint", "offboard_control_mode", "vehicle_command", "vehicle_status"):
            self.probe.watch(topic)
        self.nodes.start(*(spec for name, spec in self.specs.items() if name not in without))

    def until(self, start):
        assert self.probe.wait(lambda: self.probe.mode.startswith(start), PATIENCE_S), self.probe.mode

    def fly(self, seconds):
        end_s = self.probe.clock_s + seconds
        assert self.probe.wait(lambda: self.probe.clock_s >= end_s, PATIENCE_S)

    def sent_in(self, seconds):
        """How many setpoints, heartbeats and commands go to PX4 in this time."""
        self.probe.heard.clear()
        self.fly(seconds)
        return [len(self.probe.heard[t]) for t in ("trajectory_setpoint", "offboard_control_mode", "vehicle_command")]

    def result(self):
        assert self.probe.wait(lambda: self.nodes.running["recorder"].poll() is not None, 3 * PATIENCE_S), (
            self.probe.mode
        )
        return json.loads((self.folder / "result.json").read_text())["runs"][0]

    def diagnostics(self):
        return " | ".join(status.message for message in self.probe.heard["/diagnostics"] for status in message.status)


def assert_escaped(run):
    assert run["reached_goal"]
    assert run["encounters"]
    assert all(map(is_timely, run["encounters"]))
