"""Find the known mistake whose undoing lays the dead reckoning over the positions.

Screening needs chords that stand out from the noise. A fit to a whole run does with far less.
"""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np

from kf_estimation.diagnostics.finding import UNFIT, Finding, setting
from kf_estimation.localization.screening.majority import DEGREES, RANGES
from kf_estimation.offline.files.spool import Table
from kf_estimation.offline.least_squares import Array
from kf_estimation.offline.overlay import Reckoning, overlay
from kf_estimation.offline.report.planar import Reckoned, paths, reckoned
from kf_estimation.offline.report.roles import SPEED, TURNS, measured
from kf_estimation.offline.report.run import Run

_WINDOW_S = 20.0  # in which a boat turns by more than a coarse receiver hides
_LONGEST_S = 300.0  # from the first turn, since such a mistake is there from the start
_CHORD_S = 3.0  # over which positions give a speed
_BETTER = 0.5  # of the misfit, which the right reading leaves at most
_GYRO_MISTAKES = (-1.0, DEGREES, *RANGES)


def mistakes(run: Run, rows: Table) -> Iterator[tuple[str, Finding]]:
    """Yield it with its source, unless screening has something against the motion sensors."""
    told, path = reckoned(run, rows), next(paths(run, rows), None)
    if told is None or path is None or not (told.speeds or run.settings.two_d_mode):
        return
    if any(each.doubt for s in (told.speeds, told.turns) if s for each in run.mistakes[s.name]):
        return
    witness, time_s, place_m, _ = path
    if len(time_s) < 2:
        return
    turning = np.abs(told.reckoning.turn_radps)
    since_s = told.reckoning.time_s - told.reckoning.time_s[np.argmax(turning > turning.mean())]
    given = Reckoning(*(each[np.abs(since_s) < _LONGEST_S] for each in told.reckoning))
    if told.speeds is None:  # a robot that goes where it faces fits
        ends_s = (given.time_s + way * _CHORD_S for way in (0.5, -0.5))
        ahead_m, behind_m = (np.interp(each, time_s, place_m) for each in ends_s)
        given = given._replace(velocity_mps=np.abs(ahead_m - behind_m) / _CHORD_S)
    gyro = told.turns.prefix == "imu"

    def misfit_m(reckoning: Reckoning) -> float:
        fit = overlay(reckoning, time_s, place_m, _WINDOW_S, skids=not gyro)
        return math.inf if fit is None else fit.misfit_m

    readings = list(_readings(told, given, witness))
    if readings:
        misfits_m = [misfit_m(reckoning) for reckoning, _, _ in readings]
        # A robot that faces anywhere fits the better, the less of its turns is left.
        unturned = given._replace(turn_radps=0.0 * given.turn_radps)
        if min(misfits_m) < _BETTER * min(misfit_m(given), misfit_m(unturned)):
            yield readings[int(np.argmin(misfits_m))][1:]


def _readings(
    told: Reckoned, given: Reckoning, witness: str
) -> Iterator[tuple[Reckoning, str, Finding]]:
    """Yield the motion with each mistake undone, its source, and its words."""
    time_s, velocity_mps, turn_radps = given
    swing_mps: Array = 1j * turn_radps * told.place_m
    measured_mps, name = velocity_mps + swing_mps, told.turns.name
    if told.turns.prefix == "imu" and TURNS in measured(told.turns):
        for gain in _GYRO_MISTAKES:
            headline = (
                f"its turn rates seem to be {gain:.3g} times what the path of {witness} shows"
            )
            line = setting(f"{name}_gyro_factor", getattr(told.turns, "gyro_factor", 1.0) / gain, 6)
            found = Finding("convention", headline, "mend the driver", lines=(line,), doubt=UNFIT)
            yield Reckoning(time_s, measured_mps - swing_mps / gain, turn_radps / gain), name, found
    if told.speeds and SPEED in measured(told.speeds) and measured_mps.imag.any():
        headline = f"its y seems to point right and its z down, by the path of {witness}"
        found = Finding("convention", headline, "turn its transform over", doubt=UNFIT)
        mirrored_mps = measured_mps.conj() - swing_mps
        yield Reckoning(time_s, mirrored_mps, turn_radps), told.speeds.name, found
