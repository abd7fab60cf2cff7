"""What an evolution can pass on."""

from ipd.model.play import Play

# Each trait, and the columns of `agents` that make up its value.
COLUMNS = {
    "strategy": ("strategy",),
    "rho": ("rho",),
    "threshold": ("threshold",),
    "memory_size": ("memory_size",),
    "play": ("play", *Play._fields),
}
TRAITS = tuple(COLUMNS)
