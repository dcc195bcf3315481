"""Gravity that does not fit an accelerometer's mount or parameters."""

from __future__ import annotations

from collections.abc import Sequence

from kf_estimation.diagnostics.finding import DOUBTFUL, UNFIT, Finding


def _reads(felt: float, gravity_mps2: float) -> str:
    return f"the accelerometer reads {felt:.2f} where gravity is {gravity_mps2:.2f} m/s^2"


def gravity_removal(name: str, felt: float, gravity_mps2: float, *, removed: bool) -> Finding:
    """The parameter contradicts the data. `removed` says that the driver takes gravity out."""
    line = f"{name}_remove_gravitational_acceleration: {str(not removed).lower()}"
    advice = f"{'the driver has removed it, so ' * removed}set {line}"
    return Finding("gravity", _reads(felt, gravity_mps2), advice, lines=(line,), doubt=UNFIT)


def gravity_tilted(name: str, base: str, force_mps2: Sequence[float], tilt_deg: float) -> Finding:
    """The accelerometer's reading, in the robot's frame, does not point up."""
    found = f"in {base} the accelerometer reads ({', '.join(f'{x:.1f}' for x in force_mps2)})"
    remedy = f"correct its frame in TF or {name}_mount"
    if tilt_deg > 135.0:
        return Finding(
            "gravity",
            f"wrong sign of gravity, for {found}, but a level robot at rest reads +g on z",
            f"if the IMU is upside down, {remedy}; if not, fix the driver's sign",
            doubt=UNFIT,
        )
    headline = f"gravity is {tilt_deg:.0f} degrees from the vertical: {found}"
    return Finding(
        "gravity", headline, f"unless the robot starts so tilted, {remedy}", doubt=DOUBTFUL
    )
