"""Draws where a map has enough to navigate by."""

import math
from itertools import product
from pathlib import Path

import numpy as np

from gps_resilience.tools.console import progress
from gps_resilience.vision.maps.geotiff import Grid
from gps_resilience.vision.maps.site_map import TILE_PX, SiteMap
from gps_resilience.vision.opencv import opencv
from gps_resilience.vision.places import Features, distances

HEIGHT_M, CELLS_IN_A_TILE = 50.0, 2
FEWEST, TWIN_DISTANCE = 60, 110.0  # features in a cell; one whose descriptor is this near another's does not count
PICTURE_PX, RED, TINT = 1600, (40, 40, 230), 0.45


def draw_coverage(site: SiteMap, path: Path) -> tuple[float, float]:
    """The map, in red where it is too plain or repeats itself. Returns its area in m², and the share that is good."""
    pixel_m, corners_m = site.pixel_m(HEIGHT_M), site.bounds.corners_m
    tile_m, grid = TILE_PX * pixel_m, Grid.covering(corners_m, float(abs(corners_m[2] - corners_m[0])) / PICTURE_PX)
    cell_m, good_cells = tile_m / CELLS_IN_A_TILE, list[complex]()
    spans = (
        range(math.floor(part.min() / tile_m), math.ceil(part.max() / tile_m))
        for part in (corners_m.real, corners_m.imag)
    )
    for east, north in progress(list(product(*spans)), desc="checking", unit="tile"):
        cells, counts = np.unique(_cells(_distinct_m(site.tile((pixel_m, east, north))), cell_m), return_counts=True)
        good_cells += cells[counts >= FEWEST].tolist()
    grey, (rows, columns) = site.raster.grey(grid), np.ogrid[: grid.rows, : grid.columns]
    poor = (grey > 0) & ~np.isin(_cells(grid.place_m(columns + 1j * rows), cell_m), good_cells)
    picture = np.repeat(grey[..., None], 3, axis=2)
    picture[poor] = (1 - TINT) * picture[poor] + TINT * np.array(RED)
    path.write_bytes(opencv().imencode(".png", picture)[1].tobytes())
    covered = np.count_nonzero(grey)
    return covered * grid.pixel_m**2, 1 - poor.sum() / covered if covered else 0.0


def _cells(places_m: np.ndarray, cell_m: float) -> np.ndarray:
    return places_m.real // cell_m + 1j * (places_m.imag // cell_m)


def _distinct_m(features: Features) -> np.ndarray:
    return features.places[(distances(features, features) < TWIN_DISTANCE**2).sum(axis=1) == 1]
