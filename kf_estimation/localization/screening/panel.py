"""All the accounts, compared in pairs, and what follows from those that differ."""

from __future__ import annotations

import math

from kf_estimation.localization.screening import majority, thresholds, wording
from kf_estimation.localization.screening.account import Account, Basis, Quantity
from kf_estimation.localization.screening.bearings import Bearings
from kf_estimation.localization.screening.comparison import Comparison
from kf_estimation.localization.screening.defects import Defect, Defects, Doubt, Lag, Remedy
from kf_estimation.localization.screening.felt import Felt

_TILTS = (Quantity.ROLL, Quantity.PITCH)
_TURN, _TRAVEL, _RATE = Quantity.TURN, Quantity.TRAVEL, Basis.RATE  # since Enum is slow to look up


class Panel:
    """It corrects an account or sets it aside. Its stream then acts on that."""

    def __init__(self, defects: Defects, judges: bool, nonholonomic: bool, ranged: bool) -> None:
        self.defects, self.judges = defects, judges
        self.rolls = nonholonomic  # its course is its heading
        self._ranged = ranged  # beacons place it, which give no account
        self.bearings, self.felt = Bearings(), Felt()
        self.lone_speed = ""  # the source of speeds, if there is one and no other
        self.aided = ranged  # it has a source of positions
        self.placed_s = math.inf  # when that last had news
        self.speed_checked = False  # for the signs and the lag, which positions cannot show
        self._accounts: list[Account] = []
        self._comparisons: list[Comparison] = []
        self._of: dict[int, list[Comparison]] = {}  # by the id of an account
        self._open: dict[tuple[str, str], Comparison] = {}  # by the key of a defect that may end
        self._lags_s: dict[int, float] = {}  # by the id of a comparison
        self._too_fast: dict[int, int] = {}  # by the id of an account: windows in a row

    def open(self, account: Account) -> Account:
        """Add an account, and return it."""
        self._accounts.append(account)
        self._pair(account)
        return account

    def renew(self, accounts: list[Account]) -> None:
        """Forget what some accounts have said."""
        self.renew_speed()
        for account in accounts:
            account.correct(1.0)
            account.aside = False
            self._pair(account)

    def renew_speed(self) -> None:
        """Let the accelerometer check a lone speed from the beginning."""
        self.felt, self.speed_checked, self.defects.lag = Felt(), False, Lag()

    def _pair(self, account: Account) -> None:
        """Compare it afresh with each other account of its quantity."""
        self._lags_s = {}
        self._comparisons = [
            each
            for each in self._comparisons
            if account is not each.first and account is not each.second
        ]
        self._comparisons += [
            Comparison(other, account)
            for other in self._accounts
            if other is not account and other.quantity is account.quantity
            if other.source == account.source or account.quantity not in _TILTS
        ]
        placed = any(
            each.fused and each.quantity is Quantity.TRAVEL and each.basis is Basis.POSE
            for each in self._accounts
        )
        fused = (e for e in self._accounts if e.fused and e.quantity is Quantity.TRAVEL)
        speeds = {each.source for each in fused if each.basis is not Basis.POSE}
        self.lone_speed = speeds.pop() if self.judges and len(speeds) == 1 else ""
        self.aided = placed or self._ranged
        for each in self._comparisons:
            apart = each.first.source != each.second.source
            each.unaided = apart and each.first.fused and each.second.fused and not self.aided
        self._of = {
            id(one): [each for each in self._comparisons if one is each.first or one is each.second]
            for one in self._accounts
        }

    def is_placed(self, time_s: float) -> bool:
        """Return whether a source of positions is heard."""
        return self.aided and time_s - self.placed_s <= thresholds.LONGEST_CHORD_S

    def motion_beside(self, own: Account, time_s: float) -> float:
        """Return the largest rate that other accounts clearly show now, or NaN."""
        largest = math.nan
        for comparison in self._of[id(own)]:
            other = comparison.other(own)
            noisy = other.quantity is Quantity.TURN and other.basis in (Basis.POSE, Basis.COURSE)
            foreign = other.basis is Basis.RATE or other.source != own.source
            if foreign and other.alive and other.clear and not (noisy or other.aside):
                size = abs(other.rate_at(time_s))
                largest = size if size > largest or math.isnan(largest) else largest
        return largest

    def parked_turn_radps(self, time_s: float) -> float:
        """Return the turn rate of wheels that stand, which is their noise. Else return NaN."""
        wheels = (e for e in self._accounts if e.wheels and e.basis is _RATE and e.alive)
        rates = {each.quantity: each.rate_at(time_s) for each in wheels}
        still = len(rates) > 1 and all(
            abs(rate) < thresholds.PARKED_RATE for rate in rates.values()
        )
        return rates[_TURN] if still else math.nan

    def has_witness(self, own: Account) -> bool:
        """Return whether another source has ever shown the same quantity."""
        others = (each.other(own) for each in self._of[id(own)])
        return any(each.alive and each.source != own.source for each in others)

    def is_borne_out(self, own: Account) -> bool:
        """Return whether another account agrees with this one, and none differs."""
        comparisons = self._of[id(own)]
        return any(e.agree for e in comparisons) and not any(e.differ for e in comparisons)

    def has_stand_in(self, own: Account, time_s: float) -> bool:
        """Return whether the filter is given the same quantity by something else."""
        others = (each.other(own) for each in self._of[id(own)])
        return any(
            each.fused and each.alive and not (each.aside or math.isnan(each.rate_at(time_s)))
            for each in others
            if each.basis is not Basis.COURSE and not (each.wheels and each.source == own.source)
        )

    def add(self, account: Account, start_s: float, end_s: float, step: float) -> None:
        """Add a step to an account, and judge the windows that it completes."""
        for window in account.add(start_s, end_s, step):
            self._compare(account, window, end_s)

    def _compare(self, account: Account, window: int, time_s: float) -> None:
        differs, turns = False, account.quantity is _TURN
        rate = self._rate(_TURN if account.quantity is _TRAVEL else _TRAVEL, window)
        for comparison in self._of[id(account)]:
            if window in comparison.first.steps and window in comparison.second.steps:
                apart = comparison.apart
                if comparison.add(window, rate):
                    differs = differs or comparison.differ
                    if self.judges and comparison.reckons_turns:
                        self._note_lag(comparison)
                    if self._open:
                        self._cover(comparison, apart)
        if self.judges and turns and account.basis is _RATE:
            self._limit(account, window, rate)
        if self.judges and (differs or self._open):
            self._judge(time_s)

    def _note_lag(self, comparison: Comparison) -> None:
        """The filter takes all the motion sensors to be on one clock."""
        lag_s = comparison.lag_s
        if math.isnan(lag_s):
            return
        early, late = comparison.first, comparison.second
        if lag_s < 0.0:
            early, late, lag_s = late, early, -lag_s
        self._lags_s[id(comparison)] = lag_s if lag_s > thresholds.LEAST_LAG_S else 0.0
        worst_s = max(self._lags_s.values())
        speeds_mps = [
            e.fastest for e in self._accounts if e.quantity is Quantity.TRAVEL and e.fused
        ]
        self.defects.lag = Lag(worst_s, worst_s * min(speeds_mps, default=0.0))
        if lag_s > thresholds.NAMED_LAG_S and comparison.lag_has_lasted():
            self.defects.note(
                wording.late(late.source, late.part, wording.named(early, late), lag_s)
            )
        elif not worst_s > thresholds.LEAST_LAG_S:
            self.defects.end(late.source, "late")

    def is_contradicted(self, own: Account, time_s: float) -> bool:
        """Return whether another source that the filter reckons by now reads far otherwise."""
        for comparison in self._of[id(own)]:
            other = comparison.other(own)
            reckons = other.fused and other.source != own.source and other.basis is not Basis.POSE
            if reckons and not math.isnan(other.rate_at(time_s)) and comparison.fit.is_apart:
                return True
        return False

    def _rate(self, quantity: Quantity, window: int) -> float:
        """Return the speed or the turn rate, by the first source that measures it."""
        for account in self._accounts:
            if account.quantity is quantity and account.basis is _RATE and account.alive:
                step = account.steps.get(window, account.rate * thresholds.WINDOW_S)
                return abs(step) / thresholds.WINDOW_S
        return math.nan

    def _limit(self, account: Account, window: int, speed_mps: float) -> None:
        """A rate that no robot keeps up is named, even if nothing else measures it."""
        rate_radps = abs(account.steps.get(window, 0.0)) / thresholds.WINDOW_S
        beyond = rate_radps > thresholds.FASTEST_GYRO_RADPS or (
            rate_radps > thresholds.FASTEST_DRIVEN_RADPS
            and rate_radps * speed_mps > thresholds.MOST_GRIP_MPS2
        )
        if not (beyond and account.fused):
            self._too_fast.pop(id(account), 0)
            return
        count = self._too_fast[id(account)] = self._too_fast.get(id(account), 0) + 1
        if count >= thresholds.FEW_WINDOWS and not any(
            each.agree for each in self._of[id(account)]
        ):
            self.defects.note(wording.beyond_any_robot(account))
            self.defects.doubts.append(Doubt(math.pi**2))

    def _judge(self, time_s: float) -> None:
        found: dict[tuple[str, str], tuple[Defect, Comparison]] = {}
        wrong = []
        for account in self._accounts:
            ruling = majority.ruling(account, self._comparisons, self.rolls)
            if ruling is None:
                account.aside = False
                continue
            wrong.append(account)
            if ruling.convention and account.key and (account.fused or account.basis is Basis.RATE):
                self._correct(account, ruling)
                return
            if account.fused and account.quantity not in _TILTS:
                account.aside = bool(account.key) and account.quantity is Quantity.TURN
                account.aside = account.aside and self.has_stand_in(account, time_s)
                if account.aside or account.basis is not Basis.POSE:
                    defect = wording.outvoted(account, ruling)
                    found[defect.source, defect.kind] = defect, ruling.by
        pairs = set()
        for each in self._comparisons:
            pair = frozenset((each.first.source, each.second.source)), each.first.quantity
            decided = any(one is each.first or one is each.second for one in wrong)
            decided = decided or majority.outvotes_course(each, self._comparisons)
            if not decided and pair not in pairs and majority.is_dispute(each, self.rolls):
                pairs.add(pair)
                named = min(each.first, each.second, key=lambda one: (not one.fused, one.wheels))
                defect = wording.disputed(named, each)
                found[defect.source, defect.kind] = defect, each
        for source, kind in self._open.keys() - found.keys():
            self.defects.end(source, kind, explained=bool(wrong))
        for key, (defect, comparison) in found.items():
            if key not in self._open or defect.remedy is not self.defects.present[key].remedy:
                self.defects.note(defect)
                self._doubt(comparison, comparison.apart**2, defect.remedy is Remedy.SET_ASIDE)
        self._open = {key: comparison for key, (_, comparison) in found.items()}

    def _correct(self, account: Account, ruling: majority.Ruling) -> None:
        """A gyro's three axes share their factor."""
        factor = 1.0 / ruling.convention
        sharing = [e for e in self._accounts if (e.source, e.key) == (account.source, account.key)]
        for each in sharing:
            each.correct(factor)
        self.renew(sharing)
        for source, kind in self._open:
            self.defects.end(source, kind, explained=True)
        self._open = {}
        kind = wording.kind_of(account)
        self.defects.end(account.source, f"{kind}_impossible", explained=True)
        if any(each.fused for each in sharing):
            self.defects.note(wording.corrected(account, ruling))
            if math.isclose(account.factor, 1.0):  # the driver has been mended
                self.defects.end(account.source, kind)
            self._doubt(ruling.by, ruling.by.apart**2, True)

    def _cover(self, comparison: Comparison, before: float) -> None:
        """Let the filter's uncertainty grow as two accounts part."""
        for key, each in self._open.items():
            if each is comparison and self.defects.present[key].remedy is Remedy.NONE:
                step = comparison.apart - before
                self._doubt(comparison, abs(step) * (abs(step) + 2.0 * abs(before)), False)

    def _doubt(self, comparison: Comparison, variance: float, taught: bool) -> None:
        if comparison.first.quantity is Quantity.TRAVEL:
            self.defects.doubts.append(Doubt(0.0, variance, taught))
        else:
            self.defects.doubts.append(Doubt(min(variance, math.pi**2), 0.0, taught))
