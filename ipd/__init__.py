"""A lab for the iterated prisoner's dilemma with limited memory, refusal and forgetting.

The names in `__all__` are the public surface. They are listed in `__init__.pyi`, and each is
imported on first use, so that a command pays only for the libraries that it needs.
"""

import lazy_loader

__version__ = "0.2.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
