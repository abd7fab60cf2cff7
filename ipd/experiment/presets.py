"""The paper's experiment and its three side experiments."""

from typing import Any

_PAPER = {"environment": "heterogeneous,homogeneous", "realizations": 50}

PRESETS: dict[str, dict[str, Any]] = {
    "paper": _PAPER,
    "paper-fc-fd": {**_PAPER, "strategies": "FR,FC,FD,FMU,FLP,FMP"},
    "paper-two-rho": {**_PAPER, "rho": "0.1,0.9", "agents": 120},
    "paper-n21": {**_PAPER, "environment": "homogeneous", "agents": 21},
}
