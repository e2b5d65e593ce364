"""Installs or removes the systemd units that start the nodes and the XRCE agent at boot."""

import argparse
import getpass
import os
import re
import shutil
import subprocess
from pathlib import Path

from gps_resilience.errors import UserError
from gps_resilience.storage.user_files import read_parameter_values

NODES_UNIT, AGENT_UNIT = "gps-resilience@.service", "gps-resilience-agent@.service"
UNITS, SETTINGS = Path("etc/systemd/system"), Path("etc/default/gps-resilience")
PLAIN_WORD = re.compile(r"[\w@%+=:,./-]+")  # the units split their settings at spaces, and know no quotes
AGENT = "MicroXRCEAgent"


def install(options: argparse.Namespace) -> None:
    """Under a root other than /, as for a disk image, it only writes the files."""
    root, parameter_file, agent, arguments = options.root, options.params, options.agent, options.arguments
    workspace, shipped = _workspace()
    if wrong := [each for each in arguments if ":=" not in each]:
        raise UserError(f"{wrong[0]}: expected a launch argument, such as guard:=true")
    if parameter_file:
        read_parameter_values(parameter_file)
        arguments = [f"params_file:={parameter_file.absolute()}", *arguments]
    settings = {"WORKSPACE": [str(workspace)], "ARGUMENTS": list(arguments)}
    settings |= {name: [os.environ[name]] for name in ("ROS_DOMAIN_ID", "RMW_IMPLEMENTATION") if os.environ.get(name)}
    if agent:
        if not (program := shutil.which(AGENT)):
            raise UserError(f"{AGENT} is not on the path; install the Micro XRCE-DDS Agent, or leave out --agent")
        settings["AGENT"] = [program, *agent.split()]
    if odd := [word for words in settings.values() for word in words if not PLAIN_WORD.fullmatch(word)]:
        raise UserError(f"{odd[0]}: the units cannot pass on spaces, quotes or shell characters")
    earlier = (root / SETTINGS).read_text().splitlines() if (root / SETTINGS).exists() else []
    lines = [line for line in earlier if line.partition("=")[0].strip() not in settings]
    lines += [f"{name}={' '.join(words)}" for name, words in settings.items()]

    units = [NODES_UNIT, *[AGENT_UNIT] * bool(agent)]
    files = {SETTINGS: "\n".join(lines) + "\n", **{UNITS / unit: (shipped / unit).read_text() for unit in units}}
    for path, text in files.items():
        _run(root, "install", "-D", "-m", "644", "/dev/stdin", str(root / path), text=text)
        print(f"Wrote {root / path}")
    for command in (["daemon-reload"], ["enable", *map(_instance, units)], ["restart", *map(_instance, units)]):
        _systemctl(root, *command)
    print(f"The nodes' log is `journalctl -u {_instance(NODES_UNIT)}`. `doctor` says whether their priority applies.")


def remove(options: argparse.Namespace) -> None:
    root = options.root
    units = [unit for unit in (NODES_UNIT, AGENT_UNIT) if (root / UNITS / unit).exists()]
    for unit in units:  # the nodes first, so that they can still give PX4 its GPS back
        _systemctl(root, "disable", "--now", _instance(unit))
        _run(root, "rm", str(root / UNITS / unit))
        print(f"Removed {root / UNITS / unit}")
    if units:
        _systemctl(root, "daemon-reload")
    print(f"Your settings stay in {root / SETTINGS}." if units else "No unit is installed.")


def _workspace() -> tuple[Path, Path]:
    """The sourced workspace that has this package, and the folder of the units in it."""
    for prefix in map(Path, filter(None, os.environ.get("COLCON_PREFIX_PATH", "").split(":"))):
        for folder in (prefix / "gps_resilience", prefix):  # the second is with --merge-install
            if prefix.name == "install" and (shipped := folder / "share/gps_resilience/config").is_dir():
                return prefix.parent, shipped
    raise UserError("source the install/setup.bash of the workspace that has gps_resilience, and do not use sudo")


def _instance(unit: str) -> str:
    return unit.replace("@", f"@{getpass.getuser()}")


def _systemctl(root: Path, *arguments: str) -> None:
    if root == Path("/"):
        _run(root, "systemctl", *arguments)


def _run(root: Path, *command: str, text: str = "") -> None:
    needs_sudo = root == Path("/") and os.geteuid() != 0
    if subprocess.run([*["sudo"] * needs_sudo, *command], input=text, text=True, check=False).returncode:
        raise UserError(f"`{' '.join(command)}` failed")
