import ast
import subprocess
import sys

import pytest

from gps_resilience.nodes.startup.graph import FLIGHT_NODES

FLOORS = ("geometry", "storage", "radio", "estimation", "vision", "tracking", "control", "px4", "recording")
FLOORS += ("sim", "reports", "nodes", "tools")
ROS = ("rclpy", "launch", "launch_ros", "px4_msgs")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def imported_under(folder):
    names = [name for path in folder.rglob("*.py") for name in imports(path)]
    assert names
    return names


@pytest.mark.parametrize("floor", range(len(FLOORS) - 1))
def test_no_import_points_up(root, floor):
    above = tuple(f"gps_resilience.{other}" for other in FLOORS[floor + 1 :])
    assert not [name for name in imported_under(root / "gps_resilience" / FLOORS[floor]) if name.startswith(above)]


@pytest.mark.parametrize("folder", FLOORS[:-2])
def test_only_the_nodes_and_tools_use_ros(root, folder):
    packages = {name.split(".")[0] for name in imported_under(root / "gps_resilience" / folder)}
    assert not [name for name in packages if name in ROS or name.endswith("_msgs")]


def test_the_launch_files_need_none_of_our_libraries(root):
    """`ros2 launch` reads them with the system's Python."""
    ours = ("__init__", "errors", "nodes/__init__", "nodes/startup/__init__", "nodes/startup/launching")
    paths = [*root.glob("launch/*.py"), *(root / f"gps_resilience/{name}.py" for name in ours)]
    known = (*sys.stdlib_module_names, "launch", "launch_ros", *(f"gps_resilience/{name}" for name in ours))
    names = [name.replace(".", "/") + "/" for path in paths for name in imports(path)]
    assert not [name for name in names if not name.startswith(tuple(f"{each}/" for each in known))]


def test_the_panel_needs_none_of_our_libraries(root):
    """Nor does rqt have them."""
    known = (*sys.stdlib_module_names, "rclpy", "rqt_gui_py", "python_qt_binding", "PyQt5", "std_srvs")
    names = [name for name in imported_under(root / "gps_resilience/panel") if ".panel." not in name]
    assert not [name for name in names if name.split(".")[0] not in known and "_msgs." not in name]


def test_the_flight_nodes_load_no_heavy_library(ros):
    nodes = ", ".join(f"gps_resilience.nodes.flight.{name}" for name in FLIGHT_NODES)
    script = f"import sys, {nodes}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"scipy", "casadi", "matplotlib", "cv2", "rasterio", "pyproj"} & set(loaded)


def test_the_link_loads_one_mavlink_dialect():
    opened = "from gps_resilience.px4.link.mavlink import Link; Link('udpin:127.0.0.1:0')"
    script = f"import sys; {opened}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert [name for name in loaded if name.startswith("pymavlink.dialects.v") and name.count(".") == 3] == [
        "pymavlink.dialects.v20.common"
    ]


def test_flight_nodes_cannot_see_the_truth_and_one_alone_commands_px4(root):
    nodes = root / "gps_resilience/nodes"
    barred = tuple(f"gps_resilience.{other}" for other in ("sim", "reports", "nodes.simulated", "nodes.startup"))
    paths = [*nodes.glob("*.py"), *nodes.glob("flight/*.py")]
    assert not [name for path in paths for name in imports(path) if name.startswith(barred)]
    assert not [path for path in paths if "sim/" in path.read_text()]
    assert [path.stem for path in paths if "px4.inputs" in path.read_text()] == ["mode_switch"]
