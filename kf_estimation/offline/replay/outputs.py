"""Send each row to estimate.tum, estimate.csv, bag/ and the spool that the scores read."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from kf_estimation.geometry.rigid import Rigid
from kf_estimation.localization.engine import Engine
from kf_estimation.localization.estimate import Estimate, Status
from kf_estimation.localization.supervisor.odom_frame import in_odom
from kf_estimation.offline.files.spool import Spool
from kf_estimation.offline.files.tables import ROW
from kf_estimation.offline.replay import rows
from kf_estimation.offline.replay.journal import Journal
from kf_estimation.offline.replay.output_bag import OutputBag

_BATCH = 1024


class Outputs:
    """The files that grow during a replay."""

    def __init__(self, folder: Path, estimator: Engine, journal: Journal, smooth: bool) -> None:
        self.rows = Spool(ROW)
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
        (folder / "estimate.csv").write_bytes(rows.CSV_HEADER.encode())

    def add_row(self, time_ns: int) -> None:
        """Add the estimate at this time, if there is one yet."""
        estimate = self._estimator.estimate(time_ns)
        if estimate is None:
            return
        self._estimates.append(estimate)
        self._statuses.append(self._estimator.status(time_ns, estimate.pose_covariance))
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

    def close(self) -> None:
        """Delete the spool."""
        self.rows.close()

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
        for name, text in (("tum", rows.tum_text(table)), ("csv", rows.csv_text(table))):
            with (self._folder / f"estimate.{name}").open("ab") as file:
                file.write(text)
