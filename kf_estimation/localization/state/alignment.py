"""How one hypothesis is tied to the world: which axes are placed, and what last confirmed them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Enum

from kf_estimation.geometry.rotation import ZERO, Components, Vector
from kf_estimation.localization import priors
from kf_estimation.localization.state import NEVER_NS


@dataclass(slots=True)
class Check:
    """The last measurement that agreed with an axis of the pose."""

    time_ns: int
    sigma: float  # as it stated
    unseen_variance: float  # of an error too slow to show, which the published pose shares
    proven_share: float = 1.0  # of `sigma`, where the source has proved to be far better
    lever_m: Vector = ZERO  # of the point that was measured
    miss_m: Vector = ZERO  # from its estimate to its reading, while the heading is unknown


@dataclass(slots=True)
class Dispute:
    """Another place where the robot may be, by a source that was not followed or was left."""

    step: Components  # from the estimate, on the six axes of the pose
    from_ns: int  # before which a glitch is likelier
    until_ns: int
    source: str = ""  # whose next agreement ends it


class Heading(Enum):
    """What the Gaussian's heading rests on."""

    START = "the robot's start, which defines the world's axes"
    UNKNOWN = "nothing"
    ASSUMED = "a parameter, a saved state or a compass, which the path has yet to bear out"
    GUESSED = "one of several guesses, which compete"
    KNOWN = "the sources"


@dataclass(slots=True)
class Alignment:
    """What is known of the pose, beyond what a Gaussian can say."""

    born_ns: int
    publish_from_ns: int  # even with no position
    placed: frozenset[int] = frozenset()  # axes that are tied to the world
    heading: Heading = Heading.START
    heading_doubt: float = 0.0  # the probability that an assumed one is arbitrary
    aligned: frozenset[int] = frozenset()  # the yaw offsets of sources' own frames that are set
    levelled: bool = False
    lever_m: Vector = ZERO  # of the point whose position is measured
    has_baseline: bool = False  # two such points show the heading, even at rest
    lone_s: float = 0.0  # for which only one of them has been heard
    side: float = 0.0  # +1 above anchors that lie in a plane, and -1 below
    checks: dict[int, Check] = field(default_factory=dict)  # by axis
    dispute: Dispute | None = None
    growth: Components = ()  # of the published variances, for each second without a check
    mapped_ns: int = NEVER_NS  # when a pose in a map of its own was last fused
    map_shifts: frozenset[int] = frozenset()  # the states of such maps' x, each followed by y
    sought_ns: int = NEVER_NS  # when the heading's search began, if on an accelerometer's word

    def copy(self) -> Alignment:
        """Return one that can change without affecting this."""
        return Alignment(
            self.born_ns, self.publish_from_ns, self.placed, self.heading, self.heading_doubt,
            self.aligned, self.levelled, self.lever_m, self.has_baseline, self.lone_s, self.side,
            self.checks, self.dispute, self.growth, self.mapped_ns, self.map_shifts,
            self.sought_ns,
        )  # fmt: skip

    def after_pause(self, time_ns: int) -> Alignment:
        """Return the same from another time on, with nothing confirmed yet."""
        later = self.copy()
        later._restart(time_ns)
        return later

    def _restart(self, time_ns: int) -> None:
        self.born_ns, self.publish_from_ns = time_ns, min(self.publish_from_ns, time_ns)
        self.checks, self.dispute, self.sought_ns = {}, None, NEVER_NS
        if self.searching:  # the other guesses are gone
            self.rest_heading(Heading.UNKNOWN)

    @property
    def heading_known(self) -> bool:
        """Whether the Gaussian holds the heading."""
        return self.heading is not Heading.UNKNOWN

    @property
    def searching(self) -> bool:
        """Whether the heading is one guess among several."""
        return self.heading is Heading.GUESSED

    @property
    def sees_baseline(self) -> bool:
        """Whether both points of a baseline have just been heard."""
        return self.has_baseline and self.lone_s < priors.UNKNOWN_PERIOD_S

    def rest_heading(self, heading: Heading, doubt: float = 0.0) -> None:
        """Note what the heading now rests on."""
        self.heading, self.heading_doubt = heading, doubt
        if heading is Heading.UNKNOWN:
            self.sought_ns = NEVER_NS

    def seek_heading(self, time_ns: int) -> None:
        """Note that only an accelerometer can tell the guesses apart, from now on."""
        self.sought_ns = time_ns

    def place(self, axes: Iterable[int]) -> None:
        """Note that some axes are tied to the world."""
        self.placed = self.placed.union(axes)

    def unplace(self, axes: Iterable[int]) -> None:
        """Note that some axes, the heading among them, must be found again."""
        self.placed, self.checks, self.mapped_ns = self.placed.difference(axes), {}, NEVER_NS
        self.rest_heading(Heading.UNKNOWN)

    def place_by_hand(self, side: float) -> None:
        """Note that the user gave the whole pose."""
        self.place(range(6))
        self.rest_heading(Heading.KNOWN)
        self.checks, self.side, self.dispute, self.sought_ns = {}, side, None, NEVER_NS

    def align(self, offset: int) -> None:
        """Note that a source's own frame has been set."""
        self.aligned = self.aligned | {offset}

    def unalign(self) -> None:
        """Note that every source's own frame must be set again."""
        self.aligned = frozenset()

    def note_map(self, time_ns: int, shift: int) -> None:
        """Note that a pose in a map of its own has come."""
        self.mapped_ns, self.map_shifts = time_ns, self.map_shifts | {shift}

    def level(self) -> None:
        """Note that gravity has given the tilt."""
        self.levelled = True

    def measure_at(self, lever_m: Vector, span_s: float) -> None:
        """Note which point of the robot a position was measured of, this long after the last."""
        self.lone_s = (self.lone_s + min(span_s, priors.UNKNOWN_PERIOD_S)) * (
            lever_m == self.lever_m
        )
        self.has_baseline = self.has_baseline and self.lone_s < priors.LONE_ANTENNA_S
        self.lever_m = lever_m

    def note_baseline(self) -> None:
        """Note that two points are measured, far enough apart to show the heading."""
        self.has_baseline, self.lone_s = True, 0.0

    def keep_to(self, side: float) -> None:
        """Note on which side of a plane of anchors the robot is."""
        self.side = side

    def confirm(self, checks: dict[int, Check]) -> None:
        """Note that a measurement agreed with some axes."""
        self.checks = {**self.checks, **checks}

    def set_dispute(self, dispute: Dispute | None) -> None:
        """Note where else the robot may be."""
        self.dispute = dispute
