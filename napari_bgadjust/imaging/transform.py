"""A map from one space's mm to another's, which knows both its ends."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Transform:
    """The 4×4 `matrix` takes the mm of the space called `source` to those of `target`."""

    source: str
    target: str
    matrix: np.ndarray

    def inverse(self) -> "Transform":
        return Transform(self.target, self.source, np.linalg.inv(self.matrix))

    def then(self, other: "Transform") -> "Transform":
        """This one followed by `other`, which must start where this ends."""
        if other.source != self.target:
            raise ValueError(f"A transform into {self.target} cannot go on from {other.source}.")
        return Transform(self.source, other.target, other.matrix @ self.matrix)
