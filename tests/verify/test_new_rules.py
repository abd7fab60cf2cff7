import pytest
from helpers import INVADERS, cover_up, evolve, rows, simulate, tamper
from reference import World

import ipd

PLAYS = [{"play": name, "strategy": "FMD", "count": 4} for name in ("TFT", "WSLS", "ALLD")]
BASE = ipd.Spec(population=PLAYS, mu=0.5, tau=8, threshold=0.3, realizations=1, seed=1)


def faults(results, realization=None):
    return [
        (f.realization, f.round, f.check, f.message)
        for f in results.verify(realization, progress=False).faults
    ]


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_move_that_a_play_cannot_make_is_caught_unless_noise_explains_it(noise):
    results = simulate(BASE, noise=noise)
    ((last,),) = rows(results.store, "SELECT max(round) FROM games")
    tamper(None, f"UPDATE games SET a_cooperated = NOT a_cooperated WHERE round = {last}")
    cover_up(results, 1)
    caught = [(1, last, "rules", "an agent did what its rho or its play rules out")]
    assert faults(results) == ([] if noise else caught)


def test_a_refusal_is_held_against_the_agents_own_threshold():
    results = simulate(BASE, noise=0.1)
    world = World(results, 1)
    for round_, row in sorted(world.meetings.items()):
        entry = world.run_to(round_ - 1).memory[row["agent_a"]].get(row["agent_b"])
        if "a_cooperated" in row and entry and 0.3 < entry.t <= 0.5:
            break
    tamper(
        None,
        f"INSERT INTO refusals SELECT 1, {round_}, {row['agent_a']}, {row['agent_b']}, true, false",
        f"DELETE FROM games WHERE round = {round_}",
    )
    cover_up(results, 1)
    ((_, found, _, message),) = faults(results)
    assert (found, "refusal does not match" in message) == (round_, True)


def test_a_changed_edge_is_caught_and_so_is_a_meeting_off_the_edges():
    results = simulate(BASE, network="ring:4")
    edges = rows(results.store, "SELECT agent_a, agent_b FROM edges ORDER BY ALL")
    (a, b), other = edges[0], next(n for n in range(1, 12) if (0, n) not in edges)
    tamper(None, f"UPDATE edges SET agent_b = {other} WHERE agent_a = {a} AND agent_b = {b}")
    met = (
        f"SELECT min(round) FROM games WHERE agent_a + agent_b = {b} AND {a} IN (agent_a, agent_b)"
    )
    found = faults(results)
    assert [fault[1:3] for fault in found] == [
        (rows(results.store, met)[0][0], "rules"),
        (None, "edges"),
    ]
    assert "no edge between them" in found[0][3]


@pytest.mark.parametrize(
    ("damage", "check"),
    [
        ("UPDATE births SET mutated = 'strategy' WHERE realization_id = 2 AND agent = 3", "births"),
        ("UPDATE births SET parent = 99 WHERE realization_id = 2 AND agent = 3", "births"),
        ("DELETE FROM births WHERE realization_id = 2 AND agent = 11", "births"),
        ("INSERT INTO births FROM births WHERE realization_id = 2 AND agent = 11", "births"),
        ("UPDATE agents SET strategy = 'FR' WHERE realization_id = 2 AND agent = 3", "agents"),
        ("DELETE FROM agents WHERE realization_id = 1 AND agent = 3", "births"),
        ("DELETE FROM realizations WHERE id = 1", "births"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*is unfinished")
def test_a_damaged_lineage_is_caught(damage, check):
    results = evolve(BASE, population=INVADERS, generations=3)
    tamper(None, damage)
    assert check in [fault[2] for fault in faults(results, 2)]


def test_a_changed_parent_is_caught_even_if_it_has_the_same_traits():
    results = evolve(BASE, population=INVADERS, generations=2)
    ((agent, twin),) = rows(
        results.store,
        """SELECT b.agent, t.agent FROM births b, agents p, agents t
        WHERE p.realization_id = 1 AND t.realization_id = 1 AND p.agent = parent
            AND (t.rho, t.strategy) = (p.rho, p.strategy) AND t.agent <> p.agent
        ORDER BY ALL LIMIT 1""",
    )
    tamper(None, f"UPDATE births SET parent = {twin} WHERE agent = {agent}")
    ((realization, _, check, message),) = faults(results)
    assert (realization, check, message.startswith(f"agent {agent}'s")) == (2, "births", True)


def test_births_are_derived_from_the_log_and_not_from_the_stored_counts():
    results = evolve(BASE, population=INVADERS, generations=2)
    tamper(None, "UPDATE agent_counts SET temptations = 999 WHERE realization_id = 1 AND agent = 0")
    assert [fault[::2] for fault in faults(results)] == [(1, "summary")]
