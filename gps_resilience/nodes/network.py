"""The environment that sets up DDS for the nodes."""

import os
import random
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree import ElementTree

from gps_resilience.errors import UserError

PROFILE, OLD_PROFILE = "FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE"
TRANSPORTS = "FASTDDS_BUILTIN_TRANSPORTS"
# Without multicast, Cyclone DDS has room for ten processes on a machine, and one flight takes most of that.
CYCLONE_ROOM = "<Discovery><MaxAutoParticipantIndex>40</MaxAutoParticipantIndex></Discovery>"
KILTED_RCLPY = 9  # it reads the new name, and warns of the old one


class NetworkError(UserError):
    pass


@contextmanager
def joining_dds() -> Iterator[None]:
    try:
        yield
    except RuntimeError as error:  # rclpy's own errors are of this kind
        cause = str(error).split(", at ")[0].strip()
        raise NetworkError(
            f"cannot join DDS ({cause}): check ROS_DOMAIN_ID, RMW_IMPLEMENTATION, and that the network is up"
        ) from None


def private_network(domain: int | None = None) -> dict[str, str]:
    """Discovery on this machine only, in a domain that is not the user's."""
    if domain is None:
        domain = random.choice([number for number in range(30, 101) if str(number) != os.environ.get("ROS_DOMAIN_ID")])
    humble = {"ROS_LOCALHOST_ONLY": "1"} if os.environ.get("ROS_DISTRO") == "humble" else {}
    quiet = {"ROS_STATIC_PEERS": "", "ROS_DISCOVERY_SERVER": "", "CYCLONEDDS_URI": CYCLONE_ROOM}
    return {"ROS_DOMAIN_ID": str(domain), "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", **quiet, **humble}


def without_shared_memory() -> dict[str, str]:
    """Fast DDS's shared memory has locks, and a process that stalls while it holds one blocks all who publish to it.

    A user's own choice of profile or transports stands.
    """
    if any(os.environ.get(name) for name in (PROFILE, OLD_PROFILE, TRANSPORTS)):
        return {}
    variable = PROFILE if _rclpy_major() >= KILTED_RCLPY else OLD_PROFILE
    return {TRANSPORTS: "UDPv4", variable: str(Path(__file__).with_name("fastdds.xml"))}


def _rclpy_major() -> int:
    """From its manifest, since the wheels set neither ROS_DISTRO nor AMENT_PREFIX_PATH. 0 if there is none."""
    import rclpy

    for prefix in Path(rclpy.__file__).parents:
        if (manifest := prefix / "share/rclpy/package.xml").exists():
            return int(ElementTree.parse(manifest).findtext("version", "0").partition(".")[0])
    return 0
