"""A map of the site, as places to match a picture with. It is read tile by tile, so its size costs nothing."""

import math
from collections import OrderedDict
from collections.abc import Iterator
from itertools import count, product, takewhile
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict

from gps_resilience.errors import UserError
from gps_resilience.vision.maps import features
from gps_resilience.vision.maps.geotiff import WIDEST_M, GeoTiff, Grid
from gps_resilience.vision.places import NO_FEATURES, Features, Place

TAG, FORMAT = "GPS_RESILIENCE_MAP", 1
USUAL_ACCURACY_M = 2.0  # one sigma on each axis, of an orthophoto without ground control
COARSEST_M = 1.5
FEWEST_PX = 60  # of the map's, in one height; from lower down there is too little to match
TILE_PX, MARGIN_PX, MOST_TILES = 256, 24, 250  # at most 50 MB
IN_VIEW, STEP = 0.8, 1.5  # in heights: to each side of the spot below; and from one place of a search to the next
Tile = tuple[float, int, int]  # its pixel's size, and its number east and north


class Elevation(BaseModel):
    model_config = ConfigDict(frozen=True)

    west_m: float
    north_m: float
    cell_m: float
    heights_m: list[list[float | None]]

    def at_m(self, place_m: complex) -> float:
        """NaN where it is not known."""
        row, column = (
            int((self.north_m - place_m.imag) // self.cell_m),
            int((place_m.real - self.west_m) // self.cell_m),
        )
        is_inside = 0 <= row < len(self.heights_m) and 0 <= column < len(self.heights_m[row])
        return math.nan if not is_inside or (height_m := self.heights_m[row][column]) is None else height_m


class Header(BaseModel):
    """What `map build` adds to a GeoTIFF, as JSON in one tag. Places are from the middle of the raster."""

    model_config = ConfigDict(frozen=True, allow_inf_nan=False)

    format: int = FORMAT
    accuracy_m: float = USUAL_ACCURACY_M
    elevation: Elevation | None = None


class SiteMap:
    def __init__(self, path: Path) -> None:
        self.raster = raster = GeoTiff(path)
        self.frame, self.is_built = raster.frame, TAG in raster.file.tags()
        try:
            self.header = Header.model_validate_json(raster.file.tags().get(TAG, "{}"))
        except ValueError:
            raise UserError(f"{path}: its header is damaged; build the map again") from None
        if self.header.format > FORMAT:
            raise UserError(f"{path}: is a map of format {self.header.format}, which needs a later release")
        check_picture(raster)
        self.bounds = Grid.covering(raster.corners_m, raster.pixel_m)
        self.problem = ""  # with a part of the file
        self._tiles: OrderedDict[Tile, Features] = OrderedDict()

    def outside_m(self, place_m: complex) -> float:
        """How far the place is from the map's edge; 0 on it."""
        north_west_m, _, south_east_m, _ = self.bounds.corners_m.tolist()
        east_m = max(north_west_m.real - place_m.real, place_m.real - south_east_m.real, 0.0)
        return math.hypot(east_m, max(south_east_m.imag - place_m.imag, place_m.imag - north_west_m.imag, 0.0))

    def ground_m(self, place_m: complex) -> float:
        return self.header.elevation.at_m(place_m) if self.header.elevation else math.nan

    def pixel_m(self, height_m: float) -> float:
        return features.working_pixel_m(height_m, self.raster.pixel_m)

    @property
    def lowest_m(self) -> float:
        """The lowest height from which a picture can be matched."""
        return FEWEST_PX * self.pixel_m(1.0)

    def search(self, place_m: complex, height_m: float, uncertainty_m: float) -> Iterator[complex]:
        """The middles of places that together hold the camera, in rings round the likeliest."""
        step_m = STEP * height_m
        reach_m = min(uncertainty_m, float(abs(self.bounds.corners_m - place_m).max())) + step_m / 2
        for ring in takewhile(lambda ring: ring * step_m < reach_m, count()):
            side = [complex(ring, along) for along in range(-ring + 1, ring + 1)]
            for offset in [each * 1j**turns for each in side for turns in range(4)] or [0j]:
                middle_m = place_m + step_m * offset
                if (abs(offset) - 0.25) * step_m < reach_m and self.outside_m(middle_m) < step_m:
                    yield middle_m

    def _tiles_round(self, middle_m: complex, half_m: float, pixel_m: float) -> list[Tile]:
        side_m = TILE_PX * pixel_m
        ends = (
            (int((part_m - half_m) // side_m), int((part_m + half_m) // side_m))
            for part_m in (middle_m.real, middle_m.imag)
        )
        numbers = product(*(range(first, last + 1) for first, last in ends))
        tiles = ((pixel_m, east, north) for east, north in numbers)
        return sorted(tiles, key=lambda tile: abs(side_m * (complex(*tile[1:]) + 0.5 + 0.5j) - middle_m))

    def place(
        self, middle_m: complex, height_m: float, uncertainty_m: float, most_new: float = math.inf
    ) -> tuple[Place, bool]:
        """The features that may be in view from near there, and whether all their tiles have been read yet."""
        half_m, parts = IN_VIEW * height_m + min(uncertainty_m, STEP * height_m / 2), [NO_FEATURES]
        for tile in self._tiles_round(middle_m, half_m, self.pixel_m(height_m)):
            most_new -= tile not in self._tiles
            if tile in self._tiles or most_new >= 0:
                parts.append(self.tile(tile))
        places_m, descriptors = map(np.concatenate, zip(*parts))
        near = np.maximum(abs(places_m.real - middle_m.real), abs(places_m.imag - middle_m.imag)) < half_m
        seen = Features((places_m[near] - middle_m) / height_m, descriptors[near])
        return Place(0.0, middle_m, height_m, 0.0, seen, is_mapped=True), most_new >= 0

    def tile(self, tile: Tile) -> Features:
        """Their places are in metres."""
        if tile not in self._tiles:
            self._tiles[tile] = self._read(*tile)
            if len(self._tiles) > MOST_TILES:
                self._tiles.popitem(last=False)
        self._tiles.move_to_end(tile)
        return self._tiles[tile]

    def _read(self, pixel_m: float, east: int, north: int) -> Features:
        side_m, side_px = TILE_PX * pixel_m, TILE_PX + 2 * MARGIN_PX
        grid = Grid(side_m * complex(east, north + 1) + MARGIN_PX * pixel_m * (-1 + 1j), pixel_m, side_px, side_px)
        try:
            places_m, descriptors = features.on_grid(self.raster.grey(grid), grid)
        except UserError as error:
            self.problem = str(error)
            return NO_FEATURES
        own = (places_m.real // side_m == east) & (places_m.imag // side_m == north)
        return Features(places_m[own], descriptors[own])


def check_picture(raster: GeoTiff) -> None:
    if raster.is_elevation:
        raise UserError(f"{raster.path}: is an elevation model; a map needs an orthophoto too")
    if raster.pixel_m > COARSEST_M:
        raise UserError(f"{raster.path}: its pixels of {raster.pixel_m:.1f} m are over the limit of {COARSEST_M:g} m")
    if (across_m := float(abs(raster.corners_m[2] - raster.corners_m[0]))) > WIDEST_M:
        raise UserError(
            f"{raster.path}: is {across_m / 1e3:.0f} km across, over the limit of {WIDEST_M / 1e3:g}; crop it"
        )
