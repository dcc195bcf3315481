"""Two accounts of one quantity: their gain, bias and delay, and whether they part for long.

Both are smoothed alike, which hides white noise and small delays, and one is regressed on the
other. A wrong sign, unit or range is a gain. Any other fault shows in Page's cumulative sum of the
residuals, whose steps are bounded so that a short slip counts little.
"""

from __future__ import annotations

import math

from kf_estimation.localization import priors
from kf_estimation.localization.screening import thresholds
from kf_estimation.localization.screening.account import Account, Basis, Quantity

_KEPT = math.exp(-thresholds.WINDOW_S / thresholds.COMPARISON_SMOOTHING_S)


class Regression:
    """Least squares of y on x, on the change of x, and on a constant, with a long memory."""

    def __init__(self) -> None:
        self.gain = 1.0
        self.delay_s = 0.0  # of y behind x
        self.explained = 0.0  # the share of y's variance, after its bias and its delay
        self.swing = 0.0  # the larger of their sums of squares
        self.bends = 0.0  # the sum of squares of x's changes, which show the delay
        self._x = self._y = self._o = 0.0  # smoothed; o is the constant
        self._xx = self._xy = self._yy = self._xo = self._yo = self._oo = 0.0
        self._xd = self._yd = self._dd = self._od = 0.0

    @property
    def is_apart(self) -> bool:
        """Whether the two have lately differed by more than sound sensors do."""
        larger = max(abs(self._x), abs(self._y))
        moves = larger * (1.0 - _KEPT) > thresholds.COMPARED_RATE * thresholds.WINDOW_S
        return moves and abs(self._y - self._x) > thresholds.TWIST_TOLERANCE * larger

    @property
    def ratio(self) -> float:
        """The gain of a line through the origin."""
        return self._xy / (self._xx + 1e-300)

    def interrupt(self) -> None:
        """Start the smoothing anew, after a gap."""
        self._x = self._y = self._o = 0.0

    def add(self, x_step: float, y_step: float, kept: float) -> None:
        """Add a window. The earlier ones then count by `kept`."""
        x, y, o = _KEPT * self._x + x_step, _KEPT * self._y + y_step, _KEPT * self._o + 1.0
        d = x - self._x
        self._x, self._y, self._o = x, y, o
        self._xx, self._xy = kept * self._xx + x * x, kept * self._xy + x * y
        self._yy, self._oo = kept * self._yy + y * y, kept * self._oo + o * o
        self._xo, self._yo = kept * self._xo + x * o, kept * self._yo + y * o
        self._xd, self._yd = kept * self._xd + x * d, kept * self._yd + y * d
        self._dd, self._od = kept * self._dd + d * d, kept * self._od + o * d

    def solve(self) -> None:
        """Eliminate the bias and then the delay, which a ridge keeps from standing in for x."""
        x_bias, y_bias = self._xo / self._oo, self._yo / self._oo
        xd, yd = self._xd - x_bias * self._od, self._yd - y_bias * self._od
        dd = self._dd - self._od * self._od / self._oo + thresholds.DELAY_RIDGE * self._dd + 1e-300
        xx = self._xx - x_bias * self._xo - xd * xd / dd
        xy = self._xy - x_bias * self._yo - xd * yd / dd
        yy = self._yy - y_bias * self._yo - yd * yd / dd
        self.swing, self.bends, self.explained = max(xx, yy), dd, 0.0
        if xx > 1e-9 * self._xx + 1e-18 and yy > 1e-9 * self._yy + 1e-18 and xy:
            self.gain, self.explained = xy / xx, xy * xy / (xx * yy)
            self.delay_s = thresholds.WINDOW_S * (xd - yd / self.gain) / dd


class Comparison:
    """Of `second` with `first`."""

    def __init__(self, first: Account, second: Account) -> None:
        self.first, self.second = first, second
        self.fit = Regression()
        self.proportional = False  # the gain is beyond doubt
        self.other_unit = False  # the distances are orders of magnitude apart
        self.usual = False  # and no more than sound sensors have
        self.unaided = False  # the filter reckons by both, and nothing can teach it their scales
        self.agree = self.differ = self.lasting = False
        self.moving_windows = 0.0  # those that share a step count as one
        self.apart = 0.0  # second less first, summed since they last agreed
        self._window = -1
        self._first_lag = (math.nan, 0.0)  # and after how many windows with motion
        self._usual_gain = math.nan  # until they have agreed
        self._usual_bias, self._biases = 0.0, 0
        self._above = self._below = self._either = 0.0
        self._travels = first.quantity is Quantity.TRAVEL
        self._course = Basis.COURSE in (first.basis, second.basis)
        self._parts = first.quantity is Quantity.TURN and not self._course
        self._skids = (first.wheels or second.wheels) and first.source != second.source
        self._usual_turn_gains = (
            1.0 / thresholds.MOST_SKID if first.wheels else thresholds.USUAL_GAIN,
            thresholds.MOST_SKID if second.wheels else 1.0 / thresholds.USUAL_GAIN,
        )
        self.reckons_turns = (
            self._parts
            and first.fused
            and second.fused
            and first.source != second.source
            and Basis.POSE not in (first.basis, second.basis)
        )

    @property
    def lag_s(self) -> float:
        """By how much `second` follows `first`, or NaN unless that is beyond doubt."""
        quick = max(self.first.span_s, self.second.span_s) < 0.5 * thresholds.WINDOW_S
        shown = self.usual and quick and self.fit.explained > thresholds.LAGGING_SHARE
        shown = shown and thresholds.GRIPPING_GAIN < self.fit.gain < 1.0 / thresholds.GRIPPING_GAIN
        shown = shown and self.moving_windows >= thresholds.MANY_WINDOWS
        return self.fit.delay_s if shown and self.fit.bends > thresholds.LEAST_SWING else math.nan

    def lag_has_lasted(self) -> bool:
        """One slip can look like a lag, which then shrinks as other turns follow."""
        lag_s, (first_s, windows) = self.fit.delay_s, self._first_lag
        if not abs(lag_s - first_s) < thresholds.LAG_TOLERANCE * abs(lag_s):
            self._first_lag = lag_s, self.moving_windows
            return False
        return self.moving_windows - windows >= thresholds.MANY_WINDOWS

    def other(self, account: Account) -> Account:
        """Return the one that is not this."""
        return self.first if account is self.second else self.second

    def gain_of(self, account: Account) -> float:
        """Return this one's steps over the other's."""
        return self.fit.gain if account is self.second else 1.0 / self.fit.gain

    def add(self, window: int, beside: float) -> bool:
        """Compare a window if both have it, and return whether the two were judged anew.

        `beside` is the speed where turns are compared, and the turn rate where distances are.
        """
        x, y = self.first.steps.get(window), self.second.steps.get(window)
        if x is None or y is None or window == self._window:
            return False
        travels, first, second = self._travels, self.first, self.second
        larger = abs(x) if abs(x) > abs(y) else abs(y)
        swing_m = thresholds.SWING_M_PER_RAD * beside * thresholds.WINDOW_S
        if travels and swing_m > thresholds.TWIST_TOLERANCE * larger and swing_m > min(x, y):
            return False  # on the spot, how far a sensor goes depends on where it is
        if window != self._window + 1:
            self.fit.interrupt()
        self._window = window
        self.apart += y - x
        moves = larger > thresholds.COMPARED_RATE * thresholds.WINDOW_S
        if self._parts and x and y:  # an exact zero is no reading, and is screened by itself
            alike_rad = (
                thresholds.ALIKE_SHARE * larger + thresholds.PARTING_RADPS * thresholds.WINDOW_S
            )
            if abs(y - x) > alike_rad or self._either or self._biases < thresholds.BIAS_WINDOWS:
                self._sum_residual(x / thresholds.WINDOW_S, y / thresholds.WINDOW_S, beside)
        elif self.unaided and travels:
            self._sum_distance(x, y, beside)
        if moves:
            span_s = first.span_s if first.span_s > second.span_s else second.span_s
            self.moving_windows += (
                thresholds.WINDOW_S / span_s if span_s > thresholds.WINDOW_S else 1.0
            )
        self.fit.add(x, y, thresholds.COMPARISON_MEMORY if moves else 1.0)
        # A long memory changes slowly, so it is solved seldom.
        settled = self.moving_windows > thresholds.MANY_WINDOWS or not moves
        if (
            settled
            and window % thresholds.FEW_WINDOWS
            and not (self.differ or self._either or self._above)
        ):
            return False
        self._judge()
        return True

    def _judge(self) -> None:
        travels = self._travels
        self.fit.solve()
        ratio = self.fit.ratio
        # Wheels that stand also go next to nowhere, beside the noise of a receiver.
        less = self.first if ratio > 1.0 else self.second
        self.other_unit = travels and ratio > 0.0 and less.basis is Basis.POSE
        self.other_unit = self.other_unit and min(ratio, 1.0 / ratio) < thresholds.LEAST_GAIN
        if self.other_unit:  # degrees of longitude and of latitude share no gain
            self.fit.gain = ratio
        self.proportional = (
            (self.fit.explained > thresholds.PROPORTIONAL_SHARE or self.other_unit)
            and (self.fit.gain > 0.0 or not travels)
            and self.fit.swing
            > (thresholds.LEAST_COURSE_SWING if self._course else thresholds.LEAST_SWING)
            and self.moving_windows
            >= (thresholds.MANY_WINDOWS // 2 if self._course else thresholds.FEW_WINDOWS)
        )
        # Noise lengthens slow travel, which tilts the line although the distances agree.
        self.usual = usual = self.proportional and (
            self.is_usual(self.fit.gain) or (travels and self.is_usual(ratio))
        )
        self.differ = self.lasting or (self.proportional and not usual)
        self.agree = not self.differ and (usual or self.agree)
        if usual and not (self._above or self._below):
            self._usual_gain, self.apart = self.fit.gain, 0.0

    def is_usual(self, gain: float) -> bool:
        """Return whether sound sensors have such a gain, as wheels that skid or are worn do."""
        low, high = self._usual_turn_gains
        if self._travels:
            exact = self.unaided and self.fit.explained > thresholds.EXACT_SHARE
            high = thresholds.WORN_SPEED_GAIN if exact else thresholds.USUAL_SPEED_GAIN
            low = 1.0 / high
        return low < gain < high

    def _sum_distance(self, x_m: float, y_m: float, turn_radps: float) -> None:
        """Wheels in the air, or a lidar in a corridor, part from another source for a while."""
        swing_mps = thresholds.SWING_M_PER_RAD * turn_radps if turn_radps > 0.0 else 0.0
        slack_m = thresholds.TWIST_TOLERANCE * max(x_m, y_m)
        slack_m += (swing_mps + thresholds.COMPARED_RATE) * thresholds.WINDOW_S
        step_m = min(abs(y_m - x_m) - slack_m, thresholds.PARTED_M / thresholds.FEW_WINDOWS)
        self._above = min(max(self._above + step_m, 0.0), 1.5 * thresholds.PARTED_M)
        self.lasting = self._above > thresholds.PARTED_M or (self.lasting and self._above > 0.0)

    def _sum_residual(self, x_radps: float, y_radps: float, speed_mps: float) -> None:
        turn_radps, gain = max(abs(x_radps), abs(y_radps)), self._usual_gain
        share = thresholds.TURN_TOLERANCE * (2.0 if math.isnan(gain) else 1.0)
        residual = y_radps - x_radps * (1.0 if math.isnan(gain) else gain)
        if self._biases < thresholds.BIAS_WINDOWS:  # wheels veer only while they roll
            if not speed_mps < priors.DRIVING_MPS:
                self._biases += 1
                residual = math.copysign(min(abs(residual), thresholds.MOST_BIAS_RADPS), residual)
                self._usual_bias += (residual - self._usual_bias) / self._biases
            return
        residual -= self._usual_bias
        if (
            self._skids and abs(x_radps) > thresholds.COMPARED_RATE and not math.isnan(gain)
        ):  # by as much as the ground lets them
            low, high = self._usual_turn_gains
            now = min(max((y_radps - self._usual_bias) / x_radps, low), high)
            residual -= (now - gain) * x_radps
        least = thresholds.PARTING_RADPS + 0.5 * abs(self._usual_bias)
        if speed_mps > 0.0:
            least += min(thresholds.VEER_RAD_PER_M * speed_mps, thresholds.MOST_VEER_RADPS)
        # What a turn's own tolerance could explain counts neither way.
        slack = share * max(turn_radps - abs(residual), min(abs(x_radps), abs(y_radps)))
        self._above = _summed(self._above, residual - least, slack)
        self._below = _summed(self._below, -residual - least, slack)
        self._either = _summed(self._either, abs(residual) - least, slack)
        if self._either > thresholds.PARTED_RAD and self.agree:  # the gain may have changed
            self.fit, self.moving_windows, self.agree = Regression(), 0.0, False
        worst = max(self._above, self._below)
        self.lasting = worst > thresholds.PARTED_RAD or (self.lasting and worst > 0.0)


def _summed(total_rad: float, excess_radps: float, slack_radps: float) -> float:
    if not total_rad and excess_radps <= slack_radps:
        return 0.0
    certain = math.copysign(max(abs(excess_radps) - slack_radps, 0.0), excess_radps)
    step_radps = min(max(certain, -thresholds.PARTING_STEP_RADPS), thresholds.PARTING_STEP_RADPS)
    step_rad = (step_radps - thresholds.PARTING_LEAK_RADPS) * thresholds.WINDOW_S
    return min(max(total_rad + step_rad, 0.0), 1.5 * thresholds.PARTED_RAD)
