"""Newton's method with backtracking, by which every Cox model here is fitted.

It moves one problem or a batch of them, in NumPy's arrays or in tensors on any device. A problem says only what its
objective is, and where the quadratic model of that has its minimum.
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, NamedTuple, TypeVar

Point = TypeVar("Point")
_HALVINGS = 40  # of a step, after which rounding hides whatever is left to gain


class Position(NamedTuple, Generic[Point]):
    x: Any  # (m,) coefficients, or (m, k) of a batch
    value: Any  # of the objective: a NumPy number, or (k,)
    point: Point  # what the derivatives there are made from


class Newton(ABC, Generic[Point]):
    here: Position[Point]
    was_shortened = False  # the latest step, which shows that its model was poor
    rounding = 1e-13  # the share by which a value may rise and still count as no higher

    @abstractmethod
    def at(self, x: Any) -> Position[Point]:
        """The objective at some coefficients."""

    @abstractmethod
    def step(self) -> Any:
        """The move from ``here`` to the minimum of the quadratic model, or None at the optimum.

        It may first change ``here``: to take on more coefficients, or to let finished members of a batch go.
        """

    def solve(self, most_steps: int = 200) -> bool:
        """Step until the optimum is reached, and say if it was. Each member's step is halved until its value falls."""
        for _ in range(most_steps):
            if (move := self.step()) is None:
                return True
            here = self.here
            highest = here.value + self.rounding * abs(here.value)
            for halvings in range(_HALVINGS):
                self.was_shortened = halvings > 0
                there = self.at(here.x + move)
                has_fallen = there.value <= highest
                if has_fallen.all() if has_fallen.ndim else has_fallen:
                    break
                move = move * (0.5 + 0.5 * has_fallen)
            else:
                return False
            self.here = there
        return False
