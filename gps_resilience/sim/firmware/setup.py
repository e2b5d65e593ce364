"""How to start the user's PX4 build for a simulated flight."""

import shutil
from pathlib import Path

from gps_resilience.errors import UserError

AIRFRAMES = {"gz": ("4001", "gz_x500"), "sih": ("10040", "sihsim_quadx")}
AGENT_PORT = 8888
PARAMETERS = {
    "MAV_USEHILGPS": 1,  # accept the simulated receiver,
    "SENS_GPS_MASK": 0,  # unblended,
    "SENS_GPS_PRIME": 1,  # in preference to the stock one
    "SIM_GPS_USED": 0,  # which never has a fix
    "IMU_GYRO_CAL_EN": 0,  # or SIH now and then stalls at arming
    "EKF2_HGT_REF": 0,  # height from the barometer, so that it outlives GPS
    "COM_RC_IN_MODE": 4,  # there is no pilot
    "SIM_BAT_MIN_PCT": 80,
    "COM_OBL_RC_ACT": 4,
    "UXRCE_DDS_PTCFG": 1,  # DDS on loopback only
    "UXRCE_DDS_SYNCT": 0,  # the nodes follow PX4's own clock, which may run slower than real time
}


def find_build(px4_dir: str) -> Path:
    root = Path(px4_dir).expanduser()
    build = next((path for path in (root / "build/px4_sitl_default", root) if (path / "bin/px4").is_file()), None)
    if not px4_dir or build is None:
        raise UserError(
            f"px4_dir={px4_dir!r} holds no PX4 SITL build; name the checkout in which you ran `make px4_sitl`"
        )
    return build


def px4_command(build: Path, instance: int, work: Path) -> list[str]:
    """PX4 runs in a folder of its own, so that these parameters never reach the user's stored ones."""
    work.mkdir(parents=True, exist_ok=True)
    for stored in [*work.glob("parameters*.bson"), *work.glob("dataman")]:
        stored.unlink()
    return [
        str(build.absolute() / "bin/px4"),
        "-d",
        "-i",
        str(instance),
        "-w",
        str(work.absolute()),
        str(build.absolute() / "etc"),
    ]


def px4_environment(simulator: str, instance: int, namespace: str, world: str) -> dict[str, str]:
    if simulator not in AIRFRAMES:
        raise UserError(f"simulator must be gz or sih, got {simulator!r}")
    autostart, model = AIRFRAMES[simulator]
    return {
        "PX4_SYS_AUTOSTART": autostart,
        "PX4_SIM_MODEL": model,
        "PX4_UXRCE_DDS_PORT": str(AGENT_PORT + instance),
        "PX4_GZ_WORLD": world,
        **({"PX4_UXRCE_DDS_NS": namespace} if namespace else {}),
        **{f"PX4_PARAM_{name}": str(value) for name, value in PARAMETERS.items()},
    }


def agent_command(agent: str, instance: int) -> list[str]:
    if not shutil.which(agent):
        raise UserError(
            f"the XRCE agent {agent!r} was not found; install Micro-XRCE-DDS-Agent, or give its path as agent:="
        )
    return [agent, "udp4", "-p", str(AGENT_PORT + instance)]
