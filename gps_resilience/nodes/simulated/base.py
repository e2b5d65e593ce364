"""What the nodes that know the scenario share. No flight node imports this."""

from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import Vector3Stamped
from pydantic import Field

from gps_resilience.nodes.base import RELIABLE, BaseNode
from gps_resilience.parameters import Checked
from gps_resilience.sim.scenario import Scenario, load_scenario


class ScenarioSettings(Checked):
    scenario: str = Field("field", description="A shipped name or a YAML file.")
    seed: int = Field(0, ge=0)

    def load(self) -> Scenario:
        return load_scenario(self.scenario).drawn(self.seed)


class SimulatorNode(BaseNode):
    def __init__(self, name: str) -> None:
        super().__init__(name)
        self.truths = self.create_publisher(DiagnosticArray, "sim/truth", RELIABLE)
        self.signals = self.create_publisher(Vector3Stamped, "signal_strength", RELIABLE)
