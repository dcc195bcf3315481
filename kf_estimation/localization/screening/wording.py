"""The defects of accounts that differ, in words."""

from __future__ import annotations

import math

from kf_estimation.geometry import rotation
from kf_estimation.geometry.rigid import Rigid
from kf_estimation.geometry.rotation import Vector
from kf_estimation.localization.screening import thresholds
from kf_estimation.localization.screening.account import Account, Basis, Quantity
from kf_estimation.localization.screening.comparison import Comparison
from kf_estimation.localization.screening.defects import CREEP, UNFELT, Defect, Remedy
from kf_estimation.localization.screening.majority import DEGREES, Ruling
from kf_estimation.localization.settings import SourceSettings

_TO_RADIANS = "ROS wants rad/s, so make the driver multiply them by pi/180"
_SPEED_UNITS = {3.6: "km/h", 100.0: "cm/s", 1000.0: "mm/s"}
MIRRORED = {
    (-1.0, -1.0, 1.0): "its speeds are opposite in sign to",
    (-1.0, 1.0, 1.0): "its forward speed is opposite in sign to",
    (1.0, -1.0, -1.0): "its y seems to point right and its z down, by",
}


def kind_of(account: Account) -> str:
    """Return the kind of an account's defects."""
    return account.part.replace(" ", "_")


def line(source: str, key: str, factor: float) -> str:
    """Return the YAML that applies a factor. It has a point, or ROS would take an integer."""
    return f"{source}_{key}: {float(f'{factor:.6g}')!r}"


def named(other: Account, beside: Account) -> str:
    """Return the words for an account, in a text about another."""
    if other.source == beside.source:
        return f"its own {other.part}"
    return f"the {other.part} of {other.source}"


def _relation(account: Account, comparison: Comparison, others: str) -> str:
    if not comparison.proportional or comparison.usual:
        return f"its {account.part} and {others} have long disagreed"
    gain = comparison.gain_of(account)
    if gain < 0.0:
        return f"its {account.part} and {others} are opposite in sign"
    relation = f"its {account.part} came to {gain:.3g} times {others}"
    if account.basis is Basis.POSE and gain < thresholds.LEAST_GAIN:
        return f"{relation}, as if they were longitude and latitude"
    return relation


def corrected(account: Account, ruling: Ruling) -> Defect:
    """An account has a known mistake. Its factor already undoes that."""
    others = " and ".join(named(each, account) for each in ruling.witnesses)
    headline, size = _relation(account, ruling.by, others), abs(ruling.convention)
    advice, yaml = "mend the driver", line(account.source, account.key, account.factor)
    if account.basis is not Basis.RATE:
        headline, yaml = (
            f"its yaw counts clockwise: {headline}",
            f"{account.source}_{account.key}: true",
        )
    elif account.quantity is Quantity.TRAVEL:
        headline = f"its speeds seem to be in {_SPEED_UNITS[size]}: {headline}"
    elif size == DEGREES:
        headline = f"its turn rates seem to be in degrees per second: {headline}"
        advice = _TO_RADIANS
    elif size == 1.0 / DEGREES:
        headline = f"its turn rates seem to be converted from degrees twice: {headline}"
        advice = "they were in rad/s already, so remove the driver's factor of pi/180"
    elif account.overturned:
        advice = "it feels gravity upside down too, so check its transform"
    elif size != 1.0:
        advice = "the driver takes the gyro's range for another"
    headline += ", and that is corrected"
    return Defect(account.source, kind_of(account), Remedy.CORRECTED, headline, advice, yaml)


def stepped(source: str, step_rad: float) -> Defect:
    """An absolute yaw has a new origin."""
    headline = f"its yaw stepped by {step_rad:.2f} rad while the robot did not turn"
    advice = f"if its yaw may count from anywhere, set {source}_drifts: true"
    return Defect(source, "step", Remedy.NONE, headline, advice)


def thawed(source: str, held_s: float, jump_m: float) -> Defect:
    """A position was frozen while nothing showed that the robot moved."""
    headline = f"it was frozen for {held_s:.1f} s, and then jumped by {jump_m:.1f} m"
    return Defect(source, "frozen", Remedy.NONE, headline, "check its driver")


def lost_track(source: str, span_s: float) -> Defect:
    """Odometry has left out the motion of a gap."""
    headline = f"it lost track for {span_s:.1f} s in motion, and went on from its last pose"
    return Defect(source, "lost", Remedy.COVERED, headline, "check what it saw then")


def unplaced(source: str, jump_m: float) -> Defect:
    """A localiser began with its default pose."""
    headline = f"it began exactly at the origin, and then jumped by {jump_m:.1f} m"
    advice = "the estimate starts anew from there; give the localiser its first pose"
    return Defect(source, "unplaced", Remedy.SET_ASIDE, headline, advice)


def dead_band(source: str, band_radps: float) -> Defect:
    """A gyro hides slow turns."""
    headline = f"its gyro reads zero for any rate under {band_radps:.3f} rad/s"
    advice = "the covariance covers that; switch that dead band off in its driver"
    return Defect(source, "dead_band", Remedy.COVERED, headline, advice)


def creeps(source: str, rate_radps: float) -> Defect:
    """A yaw is the sum of a gyro's bias."""
    headline = f"its yaw drifts by {math.degrees(60 * rate_radps):.0f} deg a minute at rest"
    advice = "fuse its turn rate in place of its yaw, so that the filter learns that bias"
    return Defect(source, CREEP, Remedy.NONE, headline, advice)


def in_degrees(source: str) -> Defect:
    """A pose holds a geodetic position."""
    headline = "its x and y hardly move beside its z, as if they were longitude and latitude"
    return Defect(source, "degrees", Remedy.NONE, headline, "fuse the driver's NavSatFix instead")


def clipped(source: str, full_scale_radps: float) -> Defect:
    """A gyro's range is too small."""
    headline = (
        f"its gyro is saturated at {math.degrees(full_scale_radps):.0f} deg/s in fast turns, "
        "where it is set aside"
    )
    return Defect(source, "clipped", Remedy.SET_ASIDE, headline, "widen its range in the driver")


def tilted(source: str, tilt_rad: float, mount: Rigid) -> Defect:
    """An IMU's transform says that it is level, and it is not."""
    headline = f"gravity shows that it is tilted by {math.degrees(tilt_rad):.0f} deg"
    values = [round(each, 3) + 0.0 for each in (*mount[0], *rotation.to_euler(mount[1]))]
    return Defect(
        source,
        "tilted",
        Remedy.CORRECTED,
        f"{headline}, and that is corrected",
        f"mend its transform, and select all three rates in {source}_config",
        f"{source}_mount: {values}",
    )


def vague_yaw(source: SourceSettings, stated_rad2: float) -> Defect:
    """A sound yaw states that it is worthless."""
    headline = (
        f"its yaw states a variance of {stated_rad2:.3g}, but follows the robot's turns, "
        "so it is used with the default noise"
    )
    yaml = line(source.name, "orientation_noise", source.noise_level("orientation_noise"))
    return Defect(source.name, "vague_yaw", Remedy.CORRECTED, headline, "", yaml)


def in_world_axes(source: str, witness: str) -> Defect:
    """A twist sums to the path as it is, whichever way the robot faces."""
    headline = (
        f"its velocity is along the world's axes, as the path of {witness} shows, "
        "and is now read so"
    )
    return Defect(source, "axes", Remedy.CORRECTED, headline, "", f"{source}_world_axes: true")


def negated(account: Account, witness: str, mended: bool) -> Defect:
    """A twist reverses all the while that the robot goes forwards."""
    headline = f"its speeds and {witness} are opposite in sign"
    if not mended:
        return Defect(account.source, "negated", Remedy.NONE, headline, "mend the driver")
    yaml = line(account.source, account.key, account.factor)
    headline += ", and that is corrected"
    return Defect(account.source, "negated", Remedy.CORRECTED, headline, "mend the driver", yaml)


def outvoted(account: Account, ruling: Ruling) -> Defect:
    """An account is wrong in a way that cannot be undone."""
    others = " and ".join(named(each, account) for each in ruling.witnesses)
    outcome = "so it is set aside" if account.aside else "and nothing that is fused can replace it"
    return Defect(
        account.source,
        f"{kind_of(account)}_outvoted",
        Remedy.SET_ASIDE if account.aside else Remedy.NONE,
        f"{_relation(account, ruling.by, others)}, {outcome}",
        "check its driver, its mount and its calibration",
    )


def disputed(account: Account, comparison: Comparison) -> Defect:
    """Two accounts differ, and nothing shows which is right."""
    relation = _relation(account, comparison, named(comparison.other(account), account))
    test = "drive 2 m" if account.quantity is Quantity.TRAVEL else "turn the robot left once round"
    return Defect(
        account.source,
        f"{kind_of(account)}_disputed",
        Remedy.NONE,
        f"{relation}, and no third source shows which is right",
        f"the covariance covers both; {test}, and see which reads that",
    )


def late(source: str, part: str, other: str, lag_s: float) -> Defect:
    """One account follows another. A steering angle leads the turn, so the other may be early."""
    ends = (other, f"its {part}") if lag_s > 0.0 else (f"its {part}", other)
    headline = f"there is a lag of {abs(lag_s):.2f} s from {' to '.join(ends)}"
    advice = "the covariance covers that; a driver may buffer or smooth them"
    yaml = line(source, "stamp_offset", -round(lag_s, 2))
    return Defect(source, "late", Remedy.COVERED, headline, advice, yaml)


def unfelt(source: str, witness: str, apart_mps: float) -> Defect:
    """The only speed has stepped and the force has not, or the other way round."""
    headline = f"its velocity parted by {apart_mps:.2f} m/s from what {witness} felt"
    advice = "wheels may slip, the robot may be dragged, or a Doppler log may track the water"
    return Defect(source, UNFELT, Remedy.NONE, headline, advice)


def belied(source: str, witness: str, factors: Vector) -> Defect:
    """The only speed would fit the force, if its axes were multiplied by these."""
    headline = MIRRORED.get(factors, f"its speeds came to {1.0 / factors[0]:.2f} times")
    advice = "the covariance covers both; check their mounts, and drive a known way"
    return Defect(source, "belied", Remedy.NONE, f"{headline} what {witness} felt", advice)


def beyond_any_robot(account: Account) -> Defect:
    """A turn rate stays beyond any gyro, or beyond the wheels' grip."""
    headline = (
        "its turn rates seem to be in degrees per second or in counts: "
        f"they stay at {abs(account.rate):.0f}"
    )
    return Defect(
        account.source, f"{kind_of(account)}_impossible", Remedy.NONE, headline, _TO_RADIANS
    )
