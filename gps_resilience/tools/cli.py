"""The `gps-resilience` command. Only the chosen subcommand is imported, since some need ROS or acados."""

import argparse
import importlib.util
import math
import os
import sys
from pathlib import Path

from gps_resilience import __version__
from gps_resilience.errors import UserError


def main(argv: list[str] | None = None) -> int:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every matrix here is tiny; threads only cost
    arguments = _parser().parse_args(argv)
    try:
        if not 0 <= getattr(arguments, "seed", 0) < 2**62:
            raise UserError(f"--seed must be 0 or more, and below 2^62; got {arguments.seed}")
        module, _, function = arguments.handler.partition(":")
        return getattr(importlib.import_module(f"gps_resilience.tools.{module}"), function or "run")(arguments) or 0
    except UserError as error:
        print(f"gps-resilience: {error}", file=sys.stderr)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        # A write to an open file, as on a full disk, does not say which.
        path = error.filename or getattr(arguments, "out", None) or "the output"
        print(f"gps-resilience: {path}: {error.strerror or error}", file=sys.stderr)
    except KeyboardInterrupt:
        return 130
    return 2


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("gps-resilience", description="Gets a PX4 multicopter safely past a GPS spoofer.")
    parser.add_argument("--version", action="version", version=f"gps-resilience {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(name: str, text: str, handler: str = "") -> argparse.ArgumentParser:
        """`handler` is a module of `tools`, and after a colon its function, unless that is `run`."""
        added = commands.add_parser(name, help=text, description=text)
        added.set_defaults(handler=handler or f"commands.{name}")
        return added

    simulate = command("simulate", "Fly a scenario with no ROS, as fast as possible.")
    simulate.add_argument("--runs", type=int, default=1, metavar="N")
    simulate.add_argument(
        "--baselines",
        nargs="*",
        metavar="NAME",
        help="of stock, paper, straight, turn-back, oracle; default: all",
    )
    demo = command("demo", "Fly a scenario through the real ROS 2 nodes, against the embedded vehicle.")
    demo.add_argument("--speed", type=float, default=8.0, help="at most this many times real time")
    demo.add_argument("--out", type=Path, default=Path("out/demo"), metavar="DIR", help="default: out/demo")
    for parsed, count in ((simulate, None), (demo, "?")):
        parsed.add_argument("scenario", nargs=count, default="field", help="a shipped name, a YAML file or a .plan")
        parsed.add_argument("--seed", type=int, default=0, metavar="S", help="of the first run")

    replay = command("replay", "Run the estimator and detector over a recorded flight.")
    replay.add_argument(
        "log", type=Path, help="a ULog file, a ulog2csv folder, a ROS 2 bag, or a UBX or NMEA recording"
    )
    replay.add_argument("--attack", metavar="YAML", help="write this in, e.g. '{kind: offset, offset: [10, 0]}'")
    replay.add_argument("--attack-start", type=float, metavar="S", help="in the log's seconds; default: mid-flight")
    replay.add_argument("--attack-end", type=float, default=math.inf, metavar="S")
    replay.add_argument("--every-sample", action="store_true", help="also use the IMU samples that DDS would drop")
    locate = command("locate", "Say where a transmitter is, from the signal strength along a flight.")
    locate.add_argument(
        "file", type=Path, nargs="?", help="a flight record, log, UBX or CSV file; default: the newest record"
    )
    check = command("check", "Say where a mission comes down if GPS goes for good at any point of it.")
    _add_check_options(check)
    for parsed in (simulate, replay, locate, check):
        parsed.add_argument("--out", type=Path, metavar="DIR", help="write report.html and the data here")

    report = command("report", "Write the report of a flight, and one that can be sent to the authorities.")
    report.add_argument("record", type=Path, nargs="?", help="or a log, or a UBX file; default: the newest record")
    report.add_argument("--out", type=Path, default=Path("out/report"), metavar="DIR", help="default: out/report")

    calibrate = command("calibrate", "Write a parameter file for this vehicle from its logs and drills.")
    calibrate.add_argument("logs", type=Path, nargs="+", metavar="LOG")
    calibrate.add_argument(
        "--tolerance", type=float, default=10.0, metavar="M", help="position error that is still safe"
    )
    calibrate.add_argument("--out", type=Path, metavar="FILE", help="default: a new vehicle.yaml here")

    bench = command("bench", "Measure speed, against Ipopt in the same run.")
    bench.add_argument("--nodes", action="store_true", help="also measure the ROS nodes: latency, CPU and memory")
    bench.add_argument("--attacks", type=int, default=20, metavar="N", help="false fixes to time, with --nodes")
    bench.add_argument("--flight-minutes", type=float, default=0.0, metavar="N", help="as --nodes, and fly this long")
    doctor = command("doctor", "Say what is missing before a flight, and how to mend it.", "vehicle.doctor")
    doctor.add_argument("--namespace", default="", help="of the vehicle's /fmu topics")
    doctor.add_argument("--mavlink", metavar="URL", help="pymavlink address, to check PX4's parameters")
    setup = command("px4-setup", "Show the changes that PX4 needs, make them, or undo them.", "vehicle.px4_setup")
    _add_setup_options(setup)
    _add_service_commands(command("service", "Install or remove the systemd units that start at boot."))
    map_test = _add_map_commands(command("map", "Build a map of the site to fly on, or test one."))
    for parsed in (simulate, replay, locate, report, check, doctor):
        parsed.add_argument("--params", type=Path, metavar="FILE", help="a parameter file")
    for parsed in (simulate, replay, locate, check, bench, map_test):
        parsed.add_argument("--json", action="store_true", help="print one JSON document and nothing else")
    return parser


def _add_check_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("plan", help="a .plan or .waypoints file, or a scenario with a mission")
    parser.add_argument("--wind", type=float, nargs=2, metavar=("EAST", "NORTH"), help="in m/s, the way that it blows")
    parser.add_argument("--sensor", choices=("flow", "camera"), action="append", default=[], help="that it carries")
    parser.add_argument("--endurance", type=float, metavar="S", help="of the battery; default: no limit")
    parser.add_argument("--max-miss", type=float, default=30.0, metavar="METRES", help="default: 30")


def _add_setup_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mavlink", metavar="URL", required=True, help="such as /dev/ttyUSB0,115200")
    actions = parser.add_mutually_exclusive_group()
    for action, text in (("apply", "save PX4's values, change them, and read them back"), ("undo", "restore them")):
        actions.add_argument(f"--{action}", dest="action", action="store_const", const=action, help=text)
    parser.set_defaults(action="show")
    parser.add_argument(
        "--allow", nargs="+", action="extend", default=[], metavar="NAME", help="change these, which weaken a failsafe"
    )
    parser.add_argument("--no-pilot", action="store_true", help="nobody is on the sticks, so a fault of ours returns")


def _add_service_commands(parser: argparse.ArgumentParser) -> None:
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    install = commands.add_parser("install", help="Start the nodes now and at each boot, as this user. It calls sudo.")
    install.add_argument("arguments", nargs="*", metavar="NAME:=VALUE", help="launch arguments, such as guard:=true")
    install.add_argument("--params", type=Path, metavar="FILE", help="a parameter file")
    install.add_argument("--agent", metavar="WORDS", help="run the XRCE agent too, e.g. 'udp4 -p 8888'")
    remove = commands.add_parser("remove", help="Stop them, and remove the units.")
    for parsed, function in ((install, "install"), (remove, "remove")):
        parsed.add_argument("--root", type=Path, default=Path("/"), metavar="DIR", help="only change files, under this")
        parsed.set_defaults(handler=f"vehicle.service:{function}")


def _add_map_commands(parser: argparse.ArgumentParser) -> argparse.ArgumentParser:
    """Returns that of `map test`."""
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    build = commands.add_parser("build", help="Make a map, and draw where it is good enough to navigate by.")
    build.add_argument(
        "sources", type=Path, nargs="+", metavar="SOURCE", help="a GeoTIFF, an elevation model, or a folder of photos"
    )
    build.add_argument("--out", type=Path, required=True, metavar="FILE")
    build.set_defaults(handler="commands.map:run_build")
    test = commands.add_parser("test", help="Place your own photos on a map.")
    test.add_argument("map", type=Path, help="a GeoTIFF, or what `map build` wrote")
    test.add_argument("photos", type=Path, help="a folder of photos with EXIF, or with a photos.csv")
    test.add_argument("--prior", type=float, default=100.0, metavar="METRES", help="how wrong the first guess is")
    test.set_defaults(handler="commands.map:run_test")
    return test
