"""Settings that do not go together, or that make too much. Checked before anything is built."""

from collections.abc import Callable

from ipd.errors import InputError
from ipd.experiment.cells import each, rounds_of
from ipd.experiment.population import with_share
from ipd.experiment.settings import Settings
from ipd.model import limits
from ipd.model.networks import Graph
from ipd.model.perception import THRESHOLD

# Gives a setting's name as the user wrote it.
Name = Callable[[str], str]


def check(spec: Settings, cells: int, name: Name) -> None:
    if cells > limits.CELLS:
        raise InputError(
            f"The experiment would have {cells:,} cells, one for each combination of its settings, "
            f"and the limit is {limits.CELLS:,}. Sweep fewer settings, or in larger steps."
        )
    for agents in each(spec.agents):
        _check_size(spec, agents, name)
        _check_even(spec, agents, name)
    _check_population(spec, name)
    if spec.until_fixed and any(each(spec.mutation)):
        raise InputError(
            f"{name('until_fixed')} does not go with {name('mutation')}: mutants would undo any "
            "fixation. Leave one of them out."
        )
    # Lineages that end once fixed are planned a stage at a time.
    generations = min(
        spec.generations or 1, limits.FIRST_STAGE if spec.until_fixed else limits.GENERATIONS
    )
    if (planned := cells * spec.realizations * generations) > limits.REALIZATIONS:
        more = f" or {name('generations')}" if spec.generations else ""
        raise InputError(
            f"The experiment would have {planned:,} realizations, and the limit is "
            f"{limits.REALIZATIONS:,}. Lower {name('realizations')}{more}, or sweep fewer values."
        )


def _check_size(spec: Settings, agents: int, name: Name) -> None:
    if not spec.network and agents > limits.AGENTS:
        what = "The population" if spec.population else name("agents")
        raise InputError(
            f"{what} has {agents:,} agents. N must be from 2 to {limits.AGENTS:,}, or up to "
            f"{limits.NETWORK_AGENTS:,} on a sparse {name('network')}."
        )
    if spec.network and (edges := spec.network.size(agents)) > limits.EDGES:
        raise InputError(
            f"The network would have {edges:,} edges, and the limit is {limits.EDGES:,}. "
            f"Lower its degree, or {name('agents')}."
        )
    if (rounds := rounds_of(spec.network, agents, max(each(spec.tau)))) > limits.ROUNDS:
        raise InputError(
            f"A realization would last {rounds:,} rounds, and the limit is "
            f"{limits.ROUNDS:,}. Lower {name('agents')} or {name('tau')}."
        )


def _check_even(spec: Settings, agents: int, name: Name) -> None:
    mixed = "heterogeneous" in spec.environment
    kinds = len(spec.rho) * (len(spec.strategies) if mixed else 1)
    if spec.population or agents % kinds == 0:
        return
    below, most = (
        max(agents // kinds, 1) * kinds,
        limits.NETWORK_AGENTS if spec.network else limits.AGENTS,
    )
    fits = [str(n) for n in (below, below + kinds) if n <= most]
    raise InputError(
        f"{name('agents')} has {agents}, which cannot be split evenly over "
        f"{len(spec.rho)} values of rho"
        + (f" and {len(spec.strategies)} strategies. " if mixed else ". ")
        + (f"Use {' or '.join(fits)}, or change " if fits else "Change ")
        + (f"{name('rho')} or {name('strategies')}." if mixed else f"{name('rho')}.")
    )


def _check_population(spec: Settings, name: Name) -> None:
    groups = spec.population or ()
    placed = any(group.node is not None for group in groups)
    if spec.share is not None:
        if not groups or placed:
            raise InputError(
                f"{name('share')} is the share of a population's first row, so it needs a "
                f"{name('population')}, and one with no column `node`."
            )
        for share in each(spec.share):
            with_share(name("share"), groups, share)
    if groups and spec.threshold != THRESHOLD and all(g.threshold is not None for g in groups):
        raise InputError(
            f"Every row of the population has a threshold of its own, so {name('threshold')} "
            "would change nothing. Leave it out, or empty those cells."
        )
    if not placed:
        return
    if not spec.network:
        raise InputError(f"The population has a column `node`, which needs a {name('network')}.")
    named = isinstance(spec.network, Graph)
    nodes = spec.network.nodes if isinstance(spec.network, Graph) else map(str, range(len(groups)))
    free = dict.fromkeys(nodes, True)
    for group in groups:
        node = group.node or ""
        if node not in free:
            hint = "" if named else f" Its nodes are 0 to {len(groups) - 1}."
            raise InputError(
                f"{group.origin}, column node: the network has no node {node!r}.{hint}"
            )
        if not free[node]:
            raise InputError(f"{group.origin}, column node: {node!r} has an agent already.")
        free[node] = False
