"""What a filter does with outliers."""

from __future__ import annotations

import math
from dataclasses import dataclass


@dataclass(frozen=True)
class OutlierPolicy:
    """What a filter does with a measurement that is far from its prediction.

    Args:
        gate_nis: Reject a measurement whose normalised innovation squared reaches this.
        tail_dof: The degrees of freedom of Student-t weights, which multiply R by
            (tail_dof + NIS) / (tail_dof + m) where that exceeds 1. With 0 the noise is Gaussian.
        one_sided: Outliers of the first value are mostly positive, as a blocked range's are.
    """

    gate_nis: float = math.inf
    tail_dof: float = 0.0
    one_sided: bool = False

    def __post_init__(self) -> None:
        for name, most in (("gate_nis", math.inf), ("tail_dof", 1e9)):
            value = getattr(self, name)
            if not (isinstance(value, float | int) and 0.0 <= value <= most):
                raise ValueError(f"{name} is {value!r:.80}; expected a number from 0 to {most:g}")
        object.__setattr__(self, "one_sided", bool(self.one_sided))
