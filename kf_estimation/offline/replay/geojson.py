"""The path for a map, as GeoJSON (RFC 7946)."""

from __future__ import annotations

import json

import numpy as np

from kf_estimation.offline.files.spool import Table

MOST_POINTS = 50_000
BEGINNING = '{"type":"FeatureCollection","name":"kf_estimation path",'


def path_text(places: Table, planar: bool) -> str:
    """Format rows of PLACE. A line ends where time goes back, and at the antimeridian."""
    places = places[np.isfinite(places["geodetic"]).all(axis=1)]
    across = np.abs(np.diff(places["geodetic"][:, 1])) > 180.0
    features = []
    for piece in np.split(places, np.flatnonzero(across | (np.diff(places["time_ns"]) < 0)) + 1):
        if len(piece) > 1:
            latitude, longitude, altitude = piece["geodetic"].T
            columns = [longitude.round(9), latitude.round(9), altitude.round(3)]
            points = np.column_stack(columns[: 2 if planar else 3]).tolist()
            start_s, end_s = (piece["time_ns"][[0, -1]] / 1e9).tolist()
            features.append(
                {
                    "type": "Feature",
                    "properties": {"start_s": start_s, "end_s": end_s},
                    "geometry": {"type": "LineString", "coordinates": points},
                }
            )
    return f'{BEGINNING}"features":{json.dumps(features, separators=(",", ":"))}}}\n'
