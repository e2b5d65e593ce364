"""How to start Gazebo for PX4. Left to PX4's own script, it would outlive the launch."""

import os
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

from gps_resilience.errors import UserError

SPACING_M = 4  # between vehicles in one world


def environment(build: Path, domain: int, instance: int) -> dict[str, str]:
    """PX4's paths to its models and plugins, and a network of this flight's own."""
    if not shutil.which("gz"):
        raise UserError("the gz command is missing: install Gazebo Harmonic, or use simulator:=sih")
    if not (script := build / "rootfs/gz_env.sh").is_file():
        raise UserError(f"{script} is missing: build PX4 again now that Gazebo is installed, or use simulator:=sih")
    listed = subprocess.run(["sh", "-c", '. "$0" && env -0', script], capture_output=True, text=True).stdout
    pairs = (entry.partition("=") for entry in listed.split("\0"))
    return {
        **{name: value for name, _, value in pairs if name.startswith(("PX4_GZ_", "GZ_SIM_"))},
        "GZ_IP": "127.0.0.1",
        "GZ_PARTITION": f"gps_resilience_{domain}",
        "PX4_GZ_STANDALONE": "1",
        "PX4_GZ_MODEL_POSE": os.environ.get("PX4_GZ_MODEL_POSE", f"{SPACING_M * instance},0"),
    }


def is_running(world: str, variables: dict[str, str]) -> bool:
    listed = subprocess.run(["gz", "topic", "-l"], env={**os.environ, **variables}, capture_output=True, text=True)
    return f"/world/{world}/clock" in listed.stdout.split()


def write_world(world: str, variables: dict[str, str], wind_mps: tuple[float, float], folder: Path) -> Path:
    """A copy of PX4's world, with the scenario's wind. The rotors' drag acts on it."""
    source = Path(variables.get("PX4_GZ_WORLDS", "")) / f"{world}.sdf"
    try:
        tree = ElementTree.parse(source)
    except (OSError, ElementTree.ParseError) as error:
        raise UserError(f"{source}: cannot read the world {world!r} ({error})") from None
    if any(wind_mps) and (element := tree.find("world")) is not None:
        for wind in element.findall("wind"):
            element.remove(wind)
        velocity = ElementTree.SubElement(ElementTree.SubElement(element, "wind"), "linear_velocity")
        velocity.text = f"{wind_mps[0]} {wind_mps[1]} 0"
    folder.mkdir(parents=True, exist_ok=True)
    tree.write(path := folder.absolute() / source.name)
    return path
