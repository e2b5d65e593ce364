import ast

import pytest

CORE = ("estimation", "tracking", "control", "px4")
ROS = ("rclpy", "launch", "launch_ros", "px4_msgs")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("folder", [*CORE, "sim"])
def test_imports_point_one_way(root, folder):
    barred = ["nodes", "tools"] + ["sim"] * (folder != "sim") + ["px4"] * (folder in CORE[:3])
    names = [name for path in (root / "gps_resilience" / folder).rglob("*.py") for name in imports(path)]
    assert names
    assert not [name for name in names if name.startswith(tuple(f"gps_resilience.{other}" for other in barred))]
    assert not [name for name in names if name.split(".")[0] in ROS or name.split(".")[0].endswith("_msgs")]


@pytest.mark.parametrize(
    "node", ["px4_sensors", "estimator", "tracker", "escape", "mode_switch", "base", "wire", "watchdog"]
)
def test_flight_nodes_cannot_see_the_truth(root, node):
    path = root / "gps_resilience/nodes" / f"{node}.py"
    assert not [name for name in imports(path) if name.startswith(("gps_resilience.sim", "gps_resilience.nodes.simul"))]
    assert "sim/" not in path.read_text()
    assert ("INPUTS" in path.read_text()) == (node == "mode_switch")
