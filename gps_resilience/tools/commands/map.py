"""What `map build` and `map test` print."""

import argparse
import json
import statistics
from typing import Any

from gps_resilience.errors import UserError
from gps_resilience.tools.console import print_warning, progress
from gps_resilience.tools.maps.build import build_map
from gps_resilience.tools.maps.coverage import HEIGHT_M, draw_coverage
from gps_resilience.tools.maps.photos import Photo, read_photos
from gps_resilience.tools.maps.placing import Placing, place_photo
from gps_resilience.vision.maps.site_map import SiteMap

MOST_PRIOR_M = 2000.0


def run_build(arguments: argparse.Namespace) -> None:
    out = arguments.out
    build_map(arguments.sources, out, print_warning)
    site, picture = SiteMap(out), out.with_name(f"{out.name}.png")
    area_m2, good_share = draw_coverage(site, picture)
    latitude_deg, longitude_deg = site.frame.to_geodetic(0j)
    print(
        f"Wrote {out}: {area_m2 / 1e6:.3g} km² round {latitude_deg:.5f}, {longitude_deg:.5f}, with pixels of "
        f"{site.raster.pixel_m:.2f} m{', and its heights' if site.header.elevation else ''}.\n"
        f"From {HEIGHT_M:g} m up, {good_share:.0%} of it has enough to navigate by. {picture} shows the rest in red.\n"
        f"Try it on your own photos with: gps-resilience map test {out} FOLDER"
    )


def run_test(arguments: argparse.Namespace) -> None:
    path, folder, prior_m = arguments.map, arguments.photos, arguments.prior
    if not 0 <= prior_m <= MOST_PRIOR_M:
        raise UserError(f"--prior must be between 0 and {MOST_PRIOR_M:g} m, got {prior_m:g}")
    site, photos = SiteMap(path), read_photos(folder, print_warning)
    nearest_m = min(site.outside_m(site.frame.to_map(photo.latitude_deg, photo.longitude_deg)) for photo in photos)
    if not nearest_m <= 0:
        print_warning(
            f"{path}: is of another site: the nearest photo was taken {min(nearest_m, 2e7) / 1e3:.1f} km from it"
        )
    placings = [
        place_photo(site, photo, number, prior_m) for number, photo in enumerate(progress(photos, unit="photo"))
    ]
    if site.problem:
        print_warning(site.problem)
    if arguments.json:
        print(json.dumps({"photos": [_entry(site, *each) for each in zip(photos, placings)]}))
        return
    for photo, placing in zip(photos, placings):
        told = (
            f"{placing.from_geotag_m:.1f} m from its geotag, within {placing.radius_m:.0f} m"
            if placing
            else "not placed"
        )
        print(f"{photo.path.name}: {told}{', since it does not look down' * photo.is_steep}")
    apart_m = [placing.from_geotag_m for placing in placings if placing]
    median = f", a median {statistics.median(apart_m):.1f} m from their geotags" if apart_m else ""
    print(f"{len(apart_m)} of {len(photos)} photos were placed{median}.")


def _entry(site: SiteMap, photo: Photo, placing: Placing | None) -> dict[str, Any]:
    values = (*site.frame.to_geodetic(placing.position_m), round(placing.radius_m, 2)) if placing else (None,) * 3
    return {"file": photo.path.name, **dict(zip(("latitude_deg", "longitude_deg", "radius_m"), values))}
