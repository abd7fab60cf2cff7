"""What fits in a page. It is checked before anything is read."""

from ipd.errors import InputError, worded
from ipd.replay.scene import Scene

ROUNDS, AGENTS, EDGES = 1_500_000, 5_040, 100_000
# A notebook keeps the page in its own file, and waits for it.
INLINE_ROUNDS, INLINE_AGENTS = 300_000, 1_024


def range_words(first: int, last: int) -> str:
    return worded(f"--from {first} --to {last}", f"first={first}, last={last}")


def check_size(scene: Scene, first: int, last: int) -> None:
    edges = 0 if scene.edges is None else len(scene.edges)
    for what, size, most in (("agents", scene.stored.n_agents, AGENTS), ("edges", edges, EDGES)):
        if size > most:
            raise InputError(
                f"A page draws up to {most:,} {what}, and realization {scene.stored.id} has "
                f"{size:,}. The story in words works at any size: "
                f"{worded('leave out --html', 'use story()')}."
            )
    if last - first + 1 > ROUNDS:
        raise InputError(
            f"A page holds up to {ROUNDS:,} rounds, and these are {last - first + 1:,}. "
            f"Choose a part, as in {range_words(first, first + ROUNDS - 1)}."
        )


def fits_inline(scene: Scene) -> bool:
    sparse = scene.edges is None or len(scene.edges) <= EDGES
    return (
        sparse and scene.stored.rounds <= INLINE_ROUNDS and scene.stored.n_agents <= INLINE_AGENTS
    )
