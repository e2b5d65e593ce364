"""A GeoTIFF of the generated ground, as an older survey would have it: coarser, otherwise exposed and misplaced."""

from pathlib import Path

import numpy as np

from gps_resilience.errors import UserError
from gps_resilience.geometry.rotations import from_rotation_vector
from gps_resilience.sim.physics.ground import LENS, SIZE_PX, Ground
from gps_resilience.sim.scenario import ORIGIN, Scenario
from gps_resilience.vision.maps.geotiff import Grid, SiteFrame, gdal

PIXEL_M, MARGIN_M, MISPLACED_M, GAMMA = 0.25, 150.0, 0.8 - 0.6j, 0.8
MOST_PIXELS = 150e6


def write_map(path: Path, scenario: Scenario, seed: int) -> Path:
    rasterio, _ = gdal()
    places_m = np.array(
        [complex(*scenario.start), complex(*scenario.goal), *(stop.position_m for stop in scenario.stops)]
    )
    grid = Grid.covering(np.r_[places_m - MARGIN_M * (1 + 1j), places_m + MARGIN_M * (1 + 1j)], PIXEL_M)
    if grid.rows * grid.columns > MOST_PIXELS:
        raise UserError(f"the embedded vehicle's map is limited to {MOST_PIXELS * PIXEL_M**2 / 1e6:.0f} km²")
    ground, north_up, (columns, rows) = Ground(seed), from_rotation_vector(0.0, 0.0, np.pi / 2), SIZE_PX

    def part(row: int, column: int) -> np.ndarray:
        middle_m = grid.place_m(complex(column, row) + complex(*LENS.centre_px))
        return (255 * (ground.picture(middle_m, PIXEL_M * LENS.focal_px[0], north_up) / 255) ** GAMMA).astype(np.uint8)

    grey = np.block(
        [[part(row, column) for column in range(0, grid.columns, columns)] for row in range(0, grid.rows, rows)]
    )
    corner_m, crs = grid.north_west_m + MISPLACED_M, SiteFrame(ORIGIN.latitude_deg, ORIGIN.longitude_deg).crs
    transform = rasterio.Affine(PIXEL_M, 0, corner_m.real, 0, -PIXEL_M, corner_m.imag)
    path.parent.mkdir(parents=True, exist_ok=True)
    with rasterio.open(path, "w", "GTiff", *grey.shape[::-1], 1, crs, transform, "uint8", tiled=True) as file:
        file.write(grey, 1)
    return path
