"""A realization as it stood after some round."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from ipd.display.table import Table
from ipd.errors import InputError
from ipd.model import limits
from ipd.pickles import by_public_name


@dataclass(frozen=True)
class State:
    """Tables for data frames, and the same as arrays. Matrices are [agent, opponent].

    The tables serve at any size. The matrices grow as N squared, and stop at 5,040 agents.
    """

    round: int
    agents: Table = field(repr=False)
    """The columns of `agent_stats`, up to this round."""
    perceptions: Table = field(repr=False)
    """The rows of `perceptions_at`."""

    __reduce_ex__ = by_public_name

    @property
    def payoffs(self) -> NDArray[np.float64]:
        """Each agent's payoff so far."""
        return np.array(self.agents["payoff"], np.float64)

    @property
    def cooperations(self) -> NDArray[np.int64]:
        """How often the agent remembers the opponent cooperating."""
        return self._matrix("cooperations", 0).astype(np.int64)

    @property
    def defections(self) -> NDArray[np.int64]:
        """How often the agent remembers the opponent defecting."""
        return self._matrix("defections", 0).astype(np.int64)

    @property
    def perceived_ratio(self) -> NDArray[np.float64]:
        """NaN where the agent does not remember the opponent."""
        return self._matrix("perceived_ratio", np.nan)

    @property
    def remembered(self) -> NDArray[np.bool_]:
        """Whether the opponent is in the agent's memory."""
        return np.logical_not(np.isnan(self.perceived_ratio))

    def _repr_html_(self) -> str:
        return (
            f"<p><strong>After round {self.round:,}</strong></p>"
            f"<details open><summary><code>agents</code></summary>{self.agents._repr_html_()}"
            "</details><details><summary><code>perceptions</code></summary>"
            f"{self.perceptions._repr_html_()}</details>"
        )

    def _matrix(self, column: str, unknown: float) -> NDArray[np.float64]:
        if len(self.agents) > limits.AGENTS:
            raise InputError(
                f"A matrix holds up to {limits.AGENTS:,} agents, and there are "
                f"{len(self.agents):,}. The table `perceptions` has the same, a row an entry."
            )
        rows = self.perceptions.to_arrow()
        matrix = np.full((len(self.agents), len(self.agents)), unknown, np.float64)
        matrix[rows["agent"].to_numpy(), rows["opponent"].to_numpy()] = rows[column].to_numpy()
        return matrix
