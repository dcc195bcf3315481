"""Send each row to the files of the estimate, to bag/ and to the spool that the scores read."""

from __future__ import annotations

import math
from pathlib import Path

import numpy as np

from kf_estimation.geometry.geodesy import geodetic
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.estimate import Estimate, Status
from kf_estimation.localization.supervisor.odom_frame import in_odom
from kf_estimation.messages.types import Floats
from kf_estimation.offline.files.spool import Spool
from kf_estimation.offline.files.tables import PLACE, POSE, ROW
from kf_estimation.offline.replay import geojson, rows
from kf_estimation.offline.replay.journal import Journal
from kf_estimation.offline.replay.output_bag import OutputBag

_BATCH = 1024
_NOWHERE = (math.nan,) * 3


class Outputs:
    """The files that grow during a replay."""

    def __init__(self, folder: Path, estimator: Engine, journal: Journal, smooth: bool) -> None:
        self.rows = Spool(ROW)
        self.in_odom = Spool(POSE)  # with publish_odom_tf
        self.span_s = (0.0, 0.0)  # the times of the first and the last row
        self._folder = folder
        self._estimator = estimator
        self._journal = journal
        self._smooth = smooth
        self._bag = OutputBag(folder / "bag", estimator.settings)
        self._count = 0
        self._estimates: list[Estimate] = []
        self._statuses: list[Status] = []
        self._odom_in_map: Rigid | None = None  # stays None where /tf goes straight to base_link
        self._through_odom: list[tuple[float, ...]] = []
        self._places = Spool(PLACE)
        self._geodetic: list[Floats] = []

    def add_row(self, time_ns: int) -> None:
        """Add the estimate at this time, if there is one yet."""
        estimate = self._estimator.estimate(time_ns)
        if estimate is None:
            return
        self._estimates.append(estimate)
        self._statuses.append(self._estimator.status(time_ns, estimate.pose_covariance))
        datum = self._estimator.datum  # of this row: a bag that loops may get another
        self._geodetic.append(_NOWHERE if datum is None else geodetic(estimate.position_m, datum))
        if self._smooth:
            self._estimator.mark(time_ns)
        if self._odom_in_map is not None or not self._count:
            self._split_at_odom(estimate)
        self._count += 1
        if not self._count % self._journal.calibration_step:
            self._journal.add_calibration(time_ns, self._estimator.calibration())
        if len(self._estimates) == _BATCH:
            self._flush()

    def finish(self) -> None:
        """Complete the files."""
        if self._estimates:
            self._flush()
        self._bag.finish()
        # Only now is it known whether there is a datum, and so which columns there are.
        mapped = self._estimator.datum is not None
        with (self._folder / "estimate.csv").open("wb") as file:
            file.write((rows.GEODETIC_HEADER if mapped else rows.CSV_HEADER).encode())
            places = self._places.blocks()
            for block in self.rows.blocks():
                file.write(rows.csv_text(block, next(places) if mapped else None))
        if mapped:
            planar = self._estimator.settings.two_d_mode
            text = geojson.path_text(self._places.thinned(geojson.MOST_POINTS), planar)
            (self._folder / "path.geojson").write_bytes(text.encode())

    def close(self) -> None:
        """Delete the spools."""
        self.rows.close()
        self.in_odom.close()
        self._places.close()

    def _split_at_odom(self, estimate: Estimate) -> None:
        """In the map frame, keep REP-105's map -> odom -> base_link where odom is known."""
        settings = self._estimator.settings
        if settings.world_id == settings.odom_id:
            return
        x, y, z = estimate.position_m
        qx, qy, qz, qw = estimate.orientation
        pose = Rigid((x, y, z), (qx, qy, qz, qw))
        frames = self._estimator.frames
        if settings.publish_odom_tf:
            self._odom_in_map = self._estimator.map_to_odom()
        elif local := frames.lookup(settings.odom_id, settings.base_id, estimate.time_ns):
            self._odom_in_map = pose.compose(local.inverse())
        if (odom := self._odom_in_map) is not None:
            local = in_odom(odom, pose)
            self._through_odom.append((*odom[0], *odom[1], *local[0], *local[1]))

    def _flush(self) -> None:
        through = np.reshape(self._through_odom, (-1, 2, 7)) if self._through_odom else None
        batch = rows.gather(self._estimates, self._estimator.settings.publish_acceleration, through)
        table = rows.as_rows(batch, self._statuses)
        self._estimates, self._statuses, self._through_odom = [], [], []
        first_s = self.span_s[0] if len(self.rows) else int(batch.time_ns[0]) / 1e9
        self.span_s = first_s, int(batch.time_ns[-1]) / 1e9
        self.rows.append(table)
        self._bag.write(batch)
        if through is not None and self._estimator.settings.publish_odom_tf:
            local = np.empty(len(table), POSE)
            local["time_ns"] = batch.time_ns
            local["position_m"], local["orientation"] = through[:, 1, :3], through[:, 1, 3:]
            self.in_odom.append(local)
        places = np.empty(len(table), PLACE)
        places["time_ns"], places["geodetic"] = batch.time_ns, self._geodetic
        self._geodetic = []
        self._places.append(places)
        with (self._folder / "estimate.tum").open("ab") as file:
            file.write(rows.tum_text(table))
