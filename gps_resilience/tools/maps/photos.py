"""A folder of geotagged photos: where each was taken and how, from its EXIF or from a `photos.csv`."""

import csv
import io
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import ExifTags, Image

from gps_resilience.errors import UserError
from gps_resilience.geometry.planar import Floats
from gps_resilience.geometry.rotations import Quaternion, compose, from_rotation_vector
from gps_resilience.px4.frames import flip_attitude
from gps_resilience.storage.user_files import text_encoding
from gps_resilience.tools.logs.csv_table import find_header, read_number
from gps_resilience.tools.logs.tables import Warn
from gps_resilience.vision.views import Lens, Pixels, to_ground

TABLE, SUFFIXES, MOST_PHOTOS = "photos.csv", (".jpg", ".jpeg", ".png", ".tif", ".tiff"), 5000
COLUMNS = ("latitude_deg", "longitude_deg", "height_m", "altitude_m", "yaw_deg", "pitch_deg", "roll_deg", "focal_px")
LARGEST_PX = 1024
USUAL_FOCAL, FILM_DIAGONAL_MM = 0.72, 43.27  # the first is of the longer side
HEIGHTS_M, STEEPEST_DEG = (5.0, 1000.0), 35.0
GIMBAL_SIGMA_RAD, AIRFRAME_SIGMA_RAD = 0.02, 0.09  # of the tilt; an airframe's is seldom of the instant of exposure


@dataclass(frozen=True)
class Photo:
    """What is not known is NaN. Angles are PX4's, of a body to which the camera is fixed as usual."""

    path: Path
    latitude_deg: float
    longitude_deg: float
    height_m: float = math.nan  # above the take-off
    altitude_m: float = math.nan
    yaw_deg: float = math.nan
    pitch_deg: float = math.nan
    roll_deg: float = math.nan
    focal_px: float = math.nan

    @property
    def tilt_sigma_rad(self) -> float:
        return AIRFRAME_SIGMA_RAD if abs(self.roll_deg) > 0 else GIMBAL_SIGMA_RAD

    @property
    def is_steep(self) -> bool:
        return math.hypot(*np.nan_to_num([self.pitch_deg, self.roll_deg])) > STEEPEST_DEG

    def read(self) -> tuple[Pixels, Floats]:
        """Its pixels, and the homography from those to places on the ground, in heights."""
        try:
            with Image.open(self.path) as image:
                longer_px = max(image.size)
                image.thumbnail((LARGEST_PX, LARGEST_PX))
                grey = np.asarray(image.convert("L"))
        except (OSError, ValueError, SyntaxError, Image.DecompressionBombError):
            raise UserError(f"{self.path}: cannot be read as a picture") from None
        focal_px = max(grey.shape) * (self.focal_px / longer_px if self.focal_px > 0 else USUAL_FOCAL)
        lens = Lens((focal_px, focal_px), ((grey.shape[1] - 1) / 2, (grey.shape[0] - 1) / 2))
        angles_deg = np.nan_to_num([self.roll_deg, self.pitch_deg, self.yaw_deg]).tolist()
        return grey, to_ground(lens, flip_attitude(px4_attitude(*angles_deg)))


def px4_attitude(roll_deg: float, pitch_deg: float, yaw_deg: float) -> Quaternion:
    rows = np.diag(np.radians([roll_deg, pitch_deg, yaw_deg])).tolist()
    roll, pitch, yaw = (from_rotation_vector(*row) for row in rows)
    return compose(yaw, compose(pitch, roll))


def read_photos(folder: Path, warn: Warn) -> list[Photo]:
    if not folder.is_dir():
        raise UserError(f"{folder}: no such folder")
    table = next((path for path in folder.iterdir() if path.name.lower() == TABLE), None)
    paths = sorted(path for path in folder.iterdir() if path.suffix.lower() in SUFFIXES and path.name[0] != ".")
    if len(paths) > MOST_PHOTOS:
        raise UserError(f"{folder}: {len(paths)} photos are over the limit of {MOST_PHOTOS}")
    photos = _from_table(table) if table else [_from_exif(path) for path in paths]
    if not (tagged := [photo for photo in photos if math.isfinite(photo.latitude_deg + photo.longitude_deg)]):
        raise UserError(f"{folder}: has no photos with a place in their EXIF or in a {TABLE}")
    if untagged := [photo.path.name for photo in photos if photo not in tagged]:
        warn(f"{folder}: {len(untagged)} photos have no place and are left out, such as {untagged[0]}")
    return tagged


def _from_table(path: Path) -> list[Photo]:
    data = path.read_bytes()
    lines, photos = io.StringIO(data.decode(text_encoding(data[:4]), "replace"), newline=None), []
    try:
        header_line, delimiter, header = find_header(path, lines, "file")
        rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise UserError(f"{path}: not a CSV file ({error})") from None
    if missing := [name for name in COLUMNS[:2] if name not in header]:
        raise UserError(f"{path}: no {missing[0]} column")
    for line, row in enumerate(rows, header_line + 1):
        if not any(cell.strip(" \x1a") for cell in row):
            continue
        where, cells = f"{path}: line {line}", dict(zip(header, row))
        if any(cell.strip() for cell in row[len(header) :]) or any(name not in cells for name in header if name):
            raise UserError(f"{where}: the number of values differs from the header's")
        values = {name: read_number(cells[name], delimiter, f"{where}: {name}") for name in COLUMNS if name in cells}
        photos.append(photo := Photo(path.parent / cells["file"].strip().replace("\\", "/"), **values))
        if abs(photo.latitude_deg) > 90 or abs(photo.longitude_deg) > 180 or math.inf in map(abs, values.values()):
            raise UserError(f"{where}: not a place on the Earth, or not a finite number")
        if not photo.path.is_file():
            raise UserError(f"{where}: there is no photo {cells['file']!r:.60}")
    return photos


def _from_exif(path: Path) -> Photo:
    try:
        with Image.open(path) as image:
            exif, xmp, diagonal_px = image.getexif(), image.info.get("xmp", b""), math.hypot(*image.size)
            gps, lens = exif.get_ifd(ExifTags.IFD.GPSInfo), exif.get_ifd(ExifTags.IFD.Exif)
        latitude_deg, longitude_deg = _degrees(gps, "Latitude", "S"), _degrees(gps, "Longitude", "W")
        altitude_m = float(gps.get(ExifTags.GPS.GPSAltitude, math.nan))
        focal_px = diagonal_px * float(lens.get(ExifTags.Base.FocalLengthIn35mmFilm, math.nan)) / FILM_DIAGONAL_MM
    except (OSError, ValueError, TypeError, KeyError, SyntaxError, Image.DecompressionBombError):
        return Photo(path, math.nan, math.nan)

    def dji(name: str) -> float:
        found = re.search(name.encode() + rb'(?:="|>)([-+]?\d+(?:\.\d+)?)', xmp)
        return float(found[1]) if found else math.nan

    if not (latitude_deg or longitude_deg) or abs(latitude_deg) > 90:  # a camera with no fix writes zeros
        return Photo(path, math.nan, math.nan)
    angles_deg = dji("GimbalYawDegree"), dji("GimbalPitchDegree") + 90, math.nan
    return Photo(path, latitude_deg, longitude_deg, dji("RelativeAltitude"), altitude_m, *angles_deg, focal_px)


def _degrees(gps: Any, name: str, negative: str) -> float:
    degrees, minutes, seconds = map(float, gps[ExifTags.GPS[f"GPS{name}"]])
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if gps[ExifTags.GPS[f"GPS{name}Ref"]] == negative else 1)
