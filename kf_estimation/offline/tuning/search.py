"""A pattern search whose trials run side by side, and which moves only for a clear gain."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TypeAlias

from kf_estimation.offline.replay.trials import Gain, Trial, Values
from kf_estimation.offline.tuning.knobs import MOST_STEPS, Knob

Runner: TypeAlias = Callable[[Sequence[Values]], list[Trial]]
_Place: TypeAlias = dict[Knob, float]  # steps from the start, for the knobs that have moved

_FINEST_STEP = 0.25
_RAISES = (0.5, 0.75, 1.0, 1.25, 1.5)
SLACK = 0.25  # log-likelihood per message: what a Gaussian 1.8 times too wide loses
# Far from the right noise the estimator gets lost, and near steps differ only by chance.
_WIDE = (-5.0, -3.0, -1.0, 1.0, 3.0, 5.0)


def climb(
    values: Values,
    knobs: Sequence[Knob],
    rounds: int,
    run: Runner,
    judge: Callable[[Trial, Trial], Gain],
    wide: bool = False,
) -> dict[str, float]:
    """Return the keys worth changing in `values`. A round costs two trials a knob, and one more.

    `wide` is for noise levels that may be far off.
    """

    def changes(place: _Place) -> dict[str, float]:
        return {knob.key: knob.value(steps) for knob, steps in place.items()}

    def trials(places: Sequence[_Place]) -> list[Trial]:
        return run([{**values, **changes(place)} for place in places])

    here: _Place = {}
    (current,) = trials([here])
    strides = dict.fromkeys(knobs, 1.0)
    for number in range(rounds):
        reach = _WIDE if wide and not number else (-1.0, 1.0)
        moves = [
            (knob, steps)
            for knob, stride in strides.items()
            for steps in (here.get(knob, 0.0) + stride * factor for factor in reach)
            if abs(steps) <= MOST_STEPS
        ]
        probes = trials([{**here, knob: steps} for knob, steps in moves])
        gains = [judge(probe, current) for probe in probes]
        best_first = sorted(range(len(moves)), key=lambda index: -gains[index].total)
        clear = [index for index in best_first if gains[index].clear]
        better = dict(moves[index] for index in reversed(clear))
        for knob in list(strides):
            if knob not in better:
                # Where neither side differs much, the data cannot tell: leave the knob for good.
                felt = any(
                    gains[i].total < -10.0 for i, move in enumerate(moves) if move[0] == knob
                )
                strides[knob] /= 2
                if not felt or strides[knob] < _FINEST_STEP:
                    del strides[knob]
        if clear:
            chosen, current = dict([moves[clear[0]]]), probes[clear[0]]
            if len(better) > 1:
                (together,) = trials([{**here, **better}])
                if judge(together, current).total > 0.0:
                    chosen, current = better, together
            here.update(chosen)
        if not strides:
            break
    peak, highest = here, here
    if wide and here:
        # Slow errors pass into the position and never show in the innovations, so the peak
        # understates the noise, and too little costs far more than too much.
        places = [{knob: steps + up for knob, steps in peak.items()} for up in _RAISES]
        for place, probe in zip(places, trials(places), strict=True):
            change = judge(probe, current)
            if change.total >= -SLACK * change.messages:
                highest = place
    scatter_m = current.range_scatter_m
    result = {knob: max(steps, knob.fewest_steps(scatter_m)) for knob, steps in highest.items()}
    return changes({knob: up for knob, up in result.items() if _refuted(knob, peak[knob], up)})


def _refuted(knob: Knob, lowest: float, highest: float) -> bool:
    """Whether the given value lies clearly outside the span, in steps, that the data supports.

    Near the right noise level the position error is flat, and the likelihood does not tell which
    way it falls. Too much noise is the cheaper mistake, so it is tolerated further.
    """
    below, above = (0.5, 1.0) if knob.is_noise else (0.0, 0.0)
    return lowest > below or highest < -above
