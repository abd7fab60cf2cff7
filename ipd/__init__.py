"""A lab for the iterated prisoner's dilemma with limited memory, refusal and forgetting.

The names in `__all__` are the public surface. Each is imported on first use, so that a command
pays only for the libraries that it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

_HOMES = {
    "api.results": ["Results"],
    "api.running": ["estimate", "simulate", "strategies"],
    "api.store": ["Store"],
    "errors": [
        "InputError",
        "IpdError",
        "IpdWarning",
        "StoreBusyError",
        "StoreError",
        "StrategyError",
    ],
    "model.payoffs": ["Payoffs"],
    "model.opponent": ["Opponent"],
    "model.plugins": ["load_plugin", "strategy"],
    "model.spec": ["Spec"],
    "replay.events": ["Counts", "Forgot", "Played", "Refused"],
    "replay.replay": ["Replay"],
    "replay.state": ["State"],
    "report.comparison": ["Comparison"],
    "run.estimate": ["Estimate"],
    "store.models": ["Agent", "Experiment", "Forget", "Game", "Realization", "Refusal"],
    "table": ["Table"],
    "verify.findings": ["Fault", "Verification"],
}

__all__ = [
    "Agent",
    "Comparison",
    "Counts",
    "Estimate",
    "Experiment",
    "Fault",
    "Forget",
    "Forgot",
    "Game",
    "InputError",
    "IpdError",
    "IpdWarning",
    "Opponent",
    "Payoffs",
    "Played",
    "Realization",
    "Refusal",
    "Refused",
    "Replay",
    "Results",
    "Spec",
    "State",
    "Store",
    "StoreBusyError",
    "StoreError",
    "StrategyError",
    "Table",
    "Verification",
    "estimate",
    "load_plugin",
    "simulate",
    "strategies",
    "strategy",
]

if TYPE_CHECKING:
    from ipd.api.results import Results
    from ipd.api.running import estimate, simulate, strategies
    from ipd.api.store import Store
    from ipd.errors import (
        InputError,
        IpdError,
        IpdWarning,
        StoreBusyError,
        StoreError,
        StrategyError,
    )
    from ipd.model.opponent import Opponent
    from ipd.model.payoffs import Payoffs
    from ipd.model.plugins import load_plugin, strategy
    from ipd.model.spec import Spec
    from ipd.replay.events import Counts, Forgot, Played, Refused
    from ipd.replay.replay import Replay
    from ipd.replay.state import State
    from ipd.report.comparison import Comparison
    from ipd.run.estimate import Estimate
    from ipd.store.models import Agent, Experiment, Forget, Game, Realization, Refusal
    from ipd.table import Table
    from ipd.verify.findings import Fault, Verification
else:

    def __getattr__(name: str) -> object:
        for module, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"ipd.{module}"), name)
        raise AttributeError(f"module 'ipd' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
