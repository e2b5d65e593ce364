"""Messages that exist only to be looked at, in RViz or rqt."""

import cmath

import numpy as np
from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Odometry, Path
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from gps_resilience.control.fence import Fence
from gps_resilience.nodes import wire
from gps_resilience.records import Plan, Zone

DISCS_SHOWN = 12


def odometry(time_s: float, position_m: complex, velocity_mps: complex, sigma_m: float) -> Odometry:
    message = Odometry(header=wire.header(time_s), child_frame_id=wire.FRAME)
    wire.set_planar(message.pose.pose.position, position_m)
    wire.set_planar(message.twist.twist.linear, velocity_mps)
    half_turn = cmath.rect(1, cmath.phase(velocity_mps) / 2)
    message.pose.pose.orientation.w, message.pose.pose.orientation.z = half_turn.real, half_turn.imag
    message.pose.covariance[0] = message.pose.covariance[7] = sigma_m**2
    return message


def pose(time_s: float, position_m: complex) -> PoseStamped:
    message = PoseStamped(header=wire.header(time_s))
    wire.set_planar(message.pose.position, position_m)
    return message


def path(plan: Plan) -> Path:
    nodes = zip(plan.offsets_s.tolist(), plan.positions_m.tolist())
    return Path(header=wire.header(plan.time_s), poses=[pose(plan.time_s + offset_s, at_m) for offset_s, at_m in nodes])


def mission_path(time_s: float, places_m: list[complex]) -> Path:
    return Path(header=wire.header(time_s), poses=[pose(time_s, place_m) for place_m in places_m])


def fence_markers(time_s: float, fence: Fence) -> MarkerArray:
    markers = [Marker(header=wire.header(time_s), action=Marker.DELETEALL)]
    for area in fence.areas:
        marker = Marker(header=wire.header(time_s), ns="fence", id=len(markers), type=Marker.LINE_STRIP)
        marker.points = [
            Point(x=at_m.real, y=at_m.imag) for at_m in np.append(area.corners_m, area.corners_m[0]).tolist()
        ]
        marker.color, marker.scale.x = ColorRGBA(r=float(not area.inclusion), g=0.6 * area.inclusion, a=1.0), 0.5
        markers.append(marker)
    return MarkerArray(markers=markers)


def zone_markers(time_s: float, zones: tuple[Zone, ...]) -> MarkerArray:
    """Each zone as a few of its discs, faint and overlaid, so that the doubt shows; and the transmitter, if located."""
    markers = [Marker(header=wire.header(time_s), action=Marker.DELETEALL)]

    def add(kind: int, at_m: complex, width_m: float, height_m: float, opacity: float, name: str = "zones") -> None:
        marker = Marker(header=wire.header(time_s), ns=name, id=len(markers), type=kind)
        marker.pose.position, marker.color = Point(x=at_m.real, y=at_m.imag), ColorRGBA(r=0.85, g=0.37, a=opacity)
        marker.scale.x, marker.scale.y, marker.scale.z = width_m, width_m, height_m
        markers.append(marker)

    for zone in zones:
        for index in np.linspace(0, len(zone.ranges_m) - 1, DISCS_SHOWN + 2)[1:-1].astype(int):
            add(Marker.CYLINDER, complex(zone.centres_m[index]), 2 * float(zone.ranges_m[index]), 0.1, 0.06)
        if zone.location_m is not None:
            add(Marker.SPHERE, zone.location_m, 2.0, 2.0, 1.0)
            add(Marker.CYLINDER, zone.location_m, 2 * (zone.radius_m or 0.0), 0.05, 0.05, "regions")
    return MarkerArray(markers=markers)
