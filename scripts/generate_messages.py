"""Generates the bindings of a message package that has no wheel, into this Python environment. For scripts/setup."""

import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from pathlib import Path

import numpy as np

from gps_resilience.px4.wire_layout import message_definitions

CMAKE_LISTS = """\
cmake_minimum_required(VERSION 3.20)
project({package})
find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
find_package(geometry_msgs REQUIRED)
rosidl_generate_interfaces({package} {messages} {dependencies})
ament_package()
"""
MANIFEST = """\
<package format="3">
  <name>{package}</name><version>{version}</version><description>Generated bindings</description>
  <maintainer email="maintainers@example.invalid">gps_resilience maintainers</maintainer><license>MIT</license>
  <buildtool_depend>ament_cmake</buildtool_depend>
  <member_of_group>rosidl_interface_packages</member_of_group>
</package>
"""
# The version, the definitions, and the packages that those use.
PACKAGES = {
    "px4_msgs": ("1.16.0", message_definitions(), ""),
    "tf2_msgs": ("0.0.0", {"TFMessage": "geometry_msgs/TransformStamped[] transforms\n"}, "DEPENDENCIES geometry_msgs"),
}


def mend_exports(prefix: Path) -> None:
    """The ROS wheels' CMake exports name the include folders of the machine that built them."""
    includes = f"{sysconfig.get_path('include')};{np.get_include()}"
    for export in prefix.glob("share/*/cmake/*generator_pyExport.cmake"):
        export.write_text(re.sub(r'"/opt/python/[^"]*"', f'"{includes}"', export.read_text()))


def main(package: str) -> None:
    prefix = Path(sys.prefix)
    mend_exports(prefix)
    version, definitions, dependencies = PACKAGES[package]
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder)
        (source / "msg").mkdir()
        for name, text in definitions.items():
            (source / "msg" / f"{name}.msg").write_text(text)
        (source / "package.xml").write_text(MANIFEST.format(package=package, version=version))
        (source / "CMakeLists.txt").write_text(
            CMAKE_LISTS.format(
                package=package, dependencies=dependencies, messages=" ".join(f"msg/{n}.msg" for n in definitions)
            )
        )
        prefixes = os.pathsep.join(filter(None, [str(prefix), os.environ.get("AMENT_PREFIX_PATH")]))
        environment = {**os.environ, "AMENT_PREFIX_PATH": prefixes, "CMAKE_PREFIX_PATH": prefixes}
        cmake = shutil.which("cmake") or "cmake"
        options = [f"-DCMAKE_INSTALL_PREFIX={prefix}", f"-DPython3_EXECUTABLE={sys.executable}", "-DBUILD_TESTING=OFF"]
        for label, arguments in (
            ("configuring", ["-G", "Ninja", "-S", ".", "-B", "build", *options]),
            ("compiling", ["--build", "build"]),
            ("installing", ["--install", "build"]),
        ):
            print(f"    {label}", flush=True)
            done = subprocess.run([cmake, *arguments], cwd=source, env=environment, capture_output=True, text=True)
            if done.returncode:
                sys.exit(f"{done.stdout[-3000:]}{done.stderr[-3000:]}\n{package}: {label} failed")


if __name__ == "__main__":
    main(sys.argv[1])
