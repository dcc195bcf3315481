"""Which of two accounts that differ is wrong: by a third source, or by what a unit allows."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from kf_estimation.localization.screening import thresholds
from kf_estimation.localization.screening.account import Account, Basis, Quantity
from kf_estimation.localization.screening.comparison import Comparison

DEGREES = math.degrees(1.0)
RANGES = tuple(2.0**power for power in (-4, -3, -2, -1, 1, 2, 3, 4))  # a gyro's full scales
_SPEED_UNITS = (3.6, 100.0, 1000.0)  # km/h, cm/s and mm/s


class Ruling(NamedTuple):
    """That an account is wrong."""

    by: Comparison  # which shows it best
    witnesses: list[Account]
    convention: float  # the factor by which it is too large, or 0 if it is no known mistake


def ruling(account: Account, comparisons: Sequence[Comparison], rolls: bool) -> Ruling | None:
    """Return why an account is wrong, if others show that. A robot that `rolls` never slides."""
    own = [each for each in comparisons if account is each.first or account is each.second]
    against = [each for each in own if each.differ]
    of_gain = any(each.proportional and not each.usual for each in against)
    for each in own:  # a course is too rough to bear out more than a gain
        other = each.other(account)
        if (
            each.agree
            and other.source != account.source
            and (of_gain or other.basis is not Basis.COURSE)
        ):
            return None
    against.sort(key=lambda each: (not each.proportional, each.other(account).wheels))
    for one, two in itertools.combinations(against, 2):
        witnesses = [one.other(account), two.other(account)]
        courses = all(each.basis is Basis.COURSE for each in witnesses)
        if courses or witnesses[0].source == witnesses[1].source:
            continue
        if _agree(witnesses, comparisons):
            return Ruling(one, witnesses, _convention(account, one))
    for each in against:
        convention = _convention(account, each)
        if convention and _is_plain(account, each, convention, comparisons, rolls):
            return Ruling(each, [each.other(account)], convention)
    return None


def _agree(two: Sequence[Account], comparisons: Sequence[Comparison]) -> bool:
    return any(
        each.agree and {id(each.first), id(each.second)} == {id(two[0]), id(two[1])}
        for each in comparisons
    )


def _convention(account: Account, comparison: Comparison) -> float:
    """Return the known mistake that a gain amounts to, or 0."""
    if not comparison.proportional:
        return 0.0
    gain, skids = comparison.gain_of(account), comparison.first.wheels or comparison.second.wheels
    tolerance, known = thresholds.CONVENTION_GAIN, [1.0]
    if account.quantity is Quantity.TRAVEL:
        known = list(_SPEED_UNITS)
    elif account.basis is Basis.RATE:
        known += [DEGREES, 1.0 / DEGREES, *(() if skids else RANGES)]
        tolerance = thresholds.MOST_SKID if skids else tolerance
    size = min(known, key=lambda each: abs(math.log(abs(gain) / each)))
    if size not in RANGES and account.quantity is not Quantity.TRAVEL:
        tolerance = max(tolerance, 1.0 / thresholds.USUAL_GAIN)
    convention = math.copysign(size, gain)
    return (
        convention if 1.0 / tolerance < gain / convention < tolerance and convention != 1 else 0.0
    )


def _is_plain(
    account: Account,
    comparison: Comparison,
    convention: float,
    comparisons: Sequence[Comparison],
    rolls: bool,
) -> bool:
    """Return whether one witness is enough, since it cannot have made this mistake itself."""
    witness = comparison.other(account)
    long_seen = comparison.moving_windows >= thresholds.MANY_WINDOWS
    if witness.basis is Basis.COURSE:  # east and north are never mirrored
        return long_seen and (rolls or abs(convention) == DEGREES)
    if long_seen and math.isclose(convention, account.factor):  # it is right as it is sent
        return True
    if account.overturned and convention == -1.0 and account.factor > 0.0:
        return True
    if convention < 0.0 or account.basis is not Basis.RATE:
        return False
    if convention == DEGREES and account.fastest > thresholds.FASTEST_DRIVEN_RADPS:
        return True
    # An orientation is in radians by nature, but a sum may be of the same wrong rates.
    in_radians = witness.basis is Basis.POSE or any(
        each.agree and each.other(witness).basis is not Basis.RATE
        for each in comparisons
        if witness is each.first or witness is each.second
    )
    own_sum = witness.basis is Basis.SUM and witness.source == account.source
    return long_seen and (in_radians or own_sum) and not (convention in RANGES and account.wheels)


def outvotes_course(comparison: Comparison, comparisons: Sequence[Comparison]) -> bool:
    """Return whether it is of a course, and a second source bears the other account out.

    An antenna off the centre swings its course about in every sharp turn.
    """
    pair = comparison.first, comparison.second
    others = [each for each in pair if each.basis is not Basis.COURSE]
    return len(others) == 1 and any(
        each.agree and each.first.source != each.second.source
        for each in comparisons
        if others[0] is each.first or others[0] is each.second
    )


def is_dispute(comparison: Comparison, rolls: bool) -> bool:
    """Return whether two that differ, with no ruling, may be misleading the filter."""
    first, second = comparison.first, comparison.second
    if not comparison.differ or not (first.fused or second.fused) or first.aside or second.aside:
        return False
    of_course = Basis.COURSE in (first.basis, second.basis)
    if of_course and not rolls:
        return False
    if comparison.proportional and not comparison.usual:
        tilts = first.quantity in (Quantity.ROLL, Quantity.PITCH)
        mirrored = comparison.is_usual(-comparison.fit.gain) and not of_course
        needed = (
            thresholds.FEW_WINDOWS if mirrored or comparison.other_unit else thresholds.MANY_WINDOWS
        )
        return not tilts and comparison.moving_windows >= needed
    # The filter itself weighs a pose that strays, and a field that is left out may be poor.
    reckons = Basis.POSE not in (first.basis, second.basis) and first.source != second.source
    return comparison.lasting and reckons and first.fused and second.fused
