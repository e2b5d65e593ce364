"""What `doctor` says of the map and of the surveyed pad."""

import math
from collections.abc import Iterator
from pathlib import Path

from gps_resilience.errors import UserError
from gps_resilience.parameters import Parameters
from gps_resilience.px4.frames import MapOrigin
from gps_resilience.records import PAD_M
from gps_resilience.tools.vehicle.findings import FAIL, OK, WARN, Finding
from gps_resilience.vision.maps.locator import ELSEWHERE_M
from gps_resilience.vision.maps.site_map import SiteMap

Place = tuple[float, float]


def assess_site(settings: Parameters, fix_deg: Place | None) -> Iterator[Finding]:
    """`fix_deg` is the receiver's last fix, if it has one."""
    pad = MapOrigin(*settings.takeoff_position) if settings.takeoff_position else None
    if pad and fix_deg and (apart_m := pad.distance_m(*fix_deg)) > PAD_M:
        yield Finding(WARN, "takeoff_position", f"GPS is {apart_m:.0f} m from it: confirm it only if GPS is false here")
    elif pad:
        agreement = "GPS agrees with it" if fix_deg else "there is no fix to check it by"
        yield Finding(OK, "takeoff_position", f"{agreement}; it counts once it is confirmed")
    if settings.map_file:
        yield _assess_map(
            Path(settings.map_file).expanduser(), (pad.latitude_deg, pad.longitude_deg) if pad else fix_deg
        )


def _assess_map(path: Path, here_deg: Place | None) -> Finding:
    try:
        site = SiteMap(path)
    except UserError as error:
        return Finding(FAIL, "map_file", str(error))
    outside_m = site.outside_m(site.frame.to_map(*here_deg)) if here_deg else math.nan
    if outside_m > 0:
        text = f"the vehicle is {min(outside_m, 2e7) / 1e3:.1f} km outside it"
        return Finding(FAIL if outside_m > ELSEWHERE_M else WARN, "map_file", text)
    where = "the vehicle is on it" if here_deg else "no fix or pad says whether it is of this site"
    return Finding(OK if here_deg else WARN, "map_file", f"{where}; it is matched from {site.lowest_m:.0f} m up")
