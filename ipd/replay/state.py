"""A realization as it stood after some round."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ipd.display.table import Table


@dataclass(frozen=True)
class State:
    """Tables for data frames, and the same as arrays. Matrices are [agent, opponent]."""

    round: int
    agents: Table = field(repr=False)
    """The columns of `agent_stats`, up to this round."""
    perceptions: Table = field(repr=False)
    """The rows of `perceptions_at`."""

    @property
    def payoffs(self) -> NDArray[np.float64]:
        return np.array(self.agents["payoff"], np.float64)

    @property
    def cooperations(self) -> NDArray[np.int64]:
        return self._matrix("cooperations", 0).astype(np.int64)

    @property
    def defections(self) -> NDArray[np.int64]:
        return self._matrix("defections", 0).astype(np.int64)

    @property
    def perceived_ratio(self) -> NDArray[np.float64]:
        """NaN where the agent does not remember the opponent."""
        return self._matrix("perceived_ratio", np.nan)

    @property
    def remembered(self) -> NDArray[np.bool_]:
        return np.logical_not(np.isnan(self.perceived_ratio))

    def _matrix(self, column: str, unknown: float) -> NDArray[np.float64]:
        rows = self.perceptions.to_arrow()
        matrix = np.full((len(self.agents), len(self.agents)), unknown, np.float64)
        matrix[rows["agent"].to_numpy(), rows["opponent"].to_numpy()] = rows[column].to_numpy()
        return matrix
