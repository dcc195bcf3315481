"""Whether a pose's map is the world's, by its name and by the fixes, and where else it lies."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from kf_estimation.geometry import rotation
from kf_estimation.geometry.geodesy import east_north_up
from kf_estimation.geometry.rigid import Rigid, turned_covariance
from kf_estimation.localization.records import Event
from kf_estimation.localization.screening.defects import Doubt, Remedy
from kf_estimation.localization.sensors.base import AnySensor, SelfScreening
from kf_estimation.localization.sensors.chords import antenna_m, has_fix
from kf_estimation.localization.sensors.map_fit import FITTING_NIS, MapFit
from kf_estimation.localization.validation import MAX_POSITION_M, VAGUE_POSITION_M2
from kf_estimation.messages.types import Fix, Floats, Pose

_OWN = "<own map>"  # the frame of poses that only bear the world's name
_FRESH_NS = 2_500_000_000
_APART_NIS, _APART_M = 64.0, 1.5  # as the mean of the pairs
_TURNED_NIS = 16.0  # less, since a receiver's slow error is a shift
_TOLD_RAD, _BETTER_SHARE = 0.1, 0.4  # the sigma at which the place is first told, and again


class MapWatch:
    """Sees raw messages alone, as screening does."""

    def __init__(self, sensor: SelfScreening[Any, Any, Any], origin: Floats | None) -> None:
        self._sensor, self._context, self._origin = sensor, sensor.context, origin
        self._fit, self._receiver, self._fix_ns = MapFit(), "", -_FRESH_NS
        self._apart = False  # it bears the world's name, and is not the world
        self._told_rad = _TOLD_RAD

    def has_fixes(self, stamp_ns: int) -> bool:
        """Return whether one has come lately."""
        return abs(stamp_ns - self._fix_ns) < _FRESH_NS

    def see_fix(self, source: AnySensor, fix: Fix) -> None:
        """Follow one receiver, for as long as it has a fix."""
        if has_fix(fix) and (source.name == self._receiver or not self.has_fixes(fix.stamp_ns)):
            self._receiver, self._fix_ns = source.name, fix.stamp_ns
            self._fit.lever_m = antenna_m(source, fix)
            self._fit.see_fix(fix._replace(stamp_ns=fix.stamp_ns + source.stamp_offset_ns))

    def is_own(self, pose: Pose) -> bool:
        """Return whether nothing ties a pose's frame to the world or to the robot."""
        settings, frames, frame = self._context.settings, self._context.frames, pose.frame
        if frame.lstrip("/") in ("", settings.world_id, settings.odom_id):
            return False
        carried = frames.lookup(settings.base_id, frame) is not None
        carried = carried and frames.latest_ns(settings.base_id, frame) is None
        return not carried and frames.lookup(settings.world_id, frame) is None

    def mended(self, pose: Pose) -> Pose:
        """Return it in the world if its origin is given, or under another name if it needs one."""
        sound = math.hypot(*pose.position_m) < MAX_POSITION_M
        oriented = 0.9 < math.hypot(*pose.orientation) < 1.1
        if self._origin is not None:
            return self._in_world(pose, self._origin, oriented)
        own = bool(self._sensor.settings.drifts) or self.is_own(pose)
        named = not own and pose.frame.lstrip("/") in ("", self._context.settings.world_id)
        followed = own or (named and self._context.settings.screening)
        if followed and sound and oriented and not pose.covariance[0] >= VAGUE_POSITION_M2:
            self._follow(pose, named)
        return pose._replace(frame=_OWN) if named and self._apart else pose

    def _in_world(self, pose: Pose, origin: Floats, oriented: bool) -> Pose:
        context, turn = self._context, rotation.about_z(origin[3])
        if context.datum is None:
            context.datum, context.datum_is_kept = tuple(origin[:3]), True
        place = Rigid(east_north_up(origin[:3], context.datum), turn)
        x_m, y_m, _ = rotation.rotate(turn, (pose.position_m[0], pose.position_m[1], 0.0))
        position_m = rotation.add(place.position_m, (x_m, y_m, pose.position_m[2]))
        stated = np.reshape(pose.covariance, (6, 6))
        if np.abs(stated).max() < VAGUE_POSITION_M2:
            pose = pose._replace(covariance=turned_covariance(stated, turn).ravel().tolist())
        if oriented:
            turned = rotation.multiply(turn, rotation.quaternion(pose.orientation))
            pose = pose._replace(orientation=turned)
        return pose._replace(frame=context.settings.world_id, position_m=position_m)

    def _follow(self, pose: Pose, named: bool) -> None:
        fit, sensor, datum = self._fit, self._sensor, self._context.datum
        turn = rotation.normalised(rotation.quaternion(pose.orientation))
        mount = sensor.mount("", pose.stamp_ns)
        base = Rigid(rotation.vector(pose.position_m), turn).compose(mount.inverse())
        variance_m2 = sensor.settings.noise_level("position_noise") ** 2
        if sensor.settings.position_noise is None and pose.covariance[0] > 0.0:
            variance_m2 = pose.covariance[0]
        fit.see_pose(pose.stamp_ns + sensor.stamp_offset_ns, base, variance_m2)
        if named and datum and fit.fits:
            self._review(*fit.apart(rotation.vector(datum)))
        if not fit.is_clear:
            self._told_rad = _TOLD_RAD
        elif fit.fits and (self._apart or not named):
            self._tell(pose)

    def _review(self, nis: float, apart_m: float) -> None:
        """Two that part only later have a fault between them, and share a map all the same."""
        fit, sensor = self._fit, self._sensor
        shifted = nis > _APART_NIS and apart_m > _APART_M
        turned = fit.is_clear and fit.turn_nis > _TURNED_NIS
        if self._apart and fit.is_clear and nis < FITTING_NIS and fit.attempts > 1:
            self._apart = False  # as when a localiser had started from a wrong pose
            sensor.end_defect("own_map")
        elif not self._apart and (shifted or turned) and fit.attempts == 1:
            self._apart, world = True, self._context.settings.world_id
            headline = (
                f"its path is that of the fixes of {self._receiver}, but turned or shifted, so its "
                f"'{world}' is taken for a map of its own"
            )
            advice = f"give map_frame and world_frame another name, or set {sensor.name}_origin"
            sensor.note_defect("own_map", Remedy.CORRECTED, headline, advice)
            doubt = Doubt(0.0, apart_m**2, taught=True, misplaced=True)
            self._context.defects.doubts.append(doubt)

    def _tell(self, pose: Pose) -> None:
        (latitude, longitude, altitude_m), yaw_rad, sigma_m, sigma_rad = self._fit.placement()
        if sigma_rad < self._told_rad:
            self._told_rad, name = _BETTER_SHARE * sigma_rad, self._sensor.name
            text = (
                f"its map is placed on the Earth, to {sigma_m:.2f} m and {sigma_rad:.3f} rad: "
                f"{name}_origin: [{latitude:.8f}, {longitude:.8f}, {altitude_m:.2f}, {yaw_rad:.4f}]"
            )
            self._context.tell(Event(pose.stamp_ns, "map_placed", text, name))
