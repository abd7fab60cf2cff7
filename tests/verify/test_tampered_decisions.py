"""A log is changed at one decision, and `verify` must name that round if the log can decide it."""

import shutil

import own_rules
import pytest
from helpers import simulate, tamper
from reference import World

import ipd

KINDS = {
    "patient": {"rho": 0.8, "grace": 3},
    "merciful": {"rho": 0.3, "mercy": 0.5, "trust": 0.8},
    "asker": {"rho": 0.7, "advice": "realist"},
    "wary": {"rho": 0.6, "refusal": "WARY"},
    "tats": {"play": "TWO_TATS", "threshold": 0},
    "sulker": {"play": "SULKER", "threshold": 0},
}
POPULATION = [{"label": name, "strategy": "FR", "count": 3, **own} for name, own in KINDS.items()]


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A store, and for each meeting and side what the plain rules make of it."""
    path, sides = tmp_path_factory.mktemp("decisions") / "ipd.duckdb", []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("ipd.plugins.registry._registered", {})
        own_rules.load()
        results = simulate(population=POPULATION, mu=0.4, tau=12, realizations=1, seed=1, db=path)
    world = World(results, 1, own_rules.PLAIN)
    for now, row in sorted(world.meetings.items()):
        world.run_to(now - 1)
        for side, rival in ("ab", "ba"):
            agent, other = row[f"agent_{side}"], row[f"agent_{rival}"]
            entry = world.memory[agent].get(other)
            sides.append(
                row | {
                    "side": side, "agent": agent, "other": other,
                    "kind": world.agents[agent]["label"], "played": "a_cooperated" in row,
                    "games": entry.c + entry.d if entry else 0, "low": entry and entry.t <= 0.5,
                    "refused": row.get(f"{side}_refused"), "alone": not row.get(f"{rival}_refused"),
                    "advised": (now, agent) in world.advice,
                }
            )  # fmt: skip
    return path, sides


def refuse(at):
    flags = "true, false" if at["side"] == "a" else "false, true"
    return (
        f"INSERT INTO refusals SELECT 1, round, agent_a, agent_b, {flags} FROM games WHERE {{now}}",
        "DELETE FROM games WHERE {now}",
    )


def play(_):
    return (
        "INSERT INTO games SELECT 1, round, agent_a, agent_b, true, true FROM refusals WHERE {now}",
        "DELETE FROM refusals WHERE {now}",
    )


def flip(_):
    return ("UPDATE games SET {side}_cooperated = NOT {side}_cooperated WHERE {now}",)


def advice(change):
    return lambda _: (f"{change} WHERE {{now}} AND agent = {{agent}}",)


def invent(_):
    return ("INSERT INTO advice VALUES (1, {round}, {agent}, {other}, 1, 0.75)",)


def broken_rules(stored, change, **where):
    """The round of the change, and what `verify` then finds."""
    path, sides = stored
    shutil.copy(path, "ipd.duckdb")
    at = next(side for side in sides if where.items() <= side.items())
    tamper(None, *(sql.format(now=f"round = {at['round']}", **at) for sql in change(at)))
    found = ipd.Store().results().verify(progress=False)
    assert "digest" in [fault.check for fault in found.faults]
    return at["round"], {f.round: f.message for f in found.faults if f.check == "rules"}


CERTAIN = {"refused": True, "alone": True}
ASKED = {"kind": "asker", "advised": True}


@pytest.mark.parametrize(
    ("change", "where", "message"),
    [
        (refuse, {"kind": "patient", "played": True, "games": 2, "low": True}, "refusal does not"),
        (refuse, {"kind": "patient", "played": True, "games": 0}, "refusal does not"),
        (refuse, {"kind": "merciful", "played": True, "low": False}, "refusal does not"),
        (refuse, {**ASKED, "played": True}, "refusal does not"),
        (play, {"kind": "patient", **CERTAIN}, "certain to refuse"),
        (play, {**ASKED, **CERTAIN}, "certain to refuse"),
        (advice("DELETE FROM advice"), ASKED, "advice is missing"),
        (advice("INSERT INTO advice FROM advice"), ASKED, "advice"),
        (advice("UPDATE advice SET answers = answers + 1"), ASKED, "advisers remember"),
        (advice("UPDATE advice SET ratio = ratio + 1e-9"), ASKED, "advisers remember"),
        (advice("UPDATE advice SET about = agent"), ASKED, "advisers remember"),
        (invent, {"kind": "asker", "games": 0, "advised": False}, "advice was not due"),
        (invent, {"kind": "asker", "games": 1}, "advice was not due"),
        (invent, {"kind": "patient", "games": 0}, "advice was not due"),
    ],
)
def test_what_the_traits_rule_out_is_caught_with_no_plugin(stored, change, where, message):
    now, faults = broken_rules(stored, change, **where)
    assert message in faults[now]


@pytest.mark.parametrize(
    ("change", "where"),
    [
        (refuse, {"kind": "merciful", "played": True, "low": True}),
        (refuse, {"kind": "merciful", "played": True, "games": 0}),
        (refuse, {"kind": "wary", "played": True, "low": False}),
    ],
)
def test_what_chance_allows_is_left_to_the_digest(stored, change, where):
    own_rules.load()
    now, faults = broken_rules(stored, change, **where)
    # The round's forgets, if it had any, are now one too many.
    assert faults.get(now) in (None, "a forget was not due")


@pytest.mark.parametrize(
    ("change", "where", "message"),
    [
        (refuse, {"kind": "wary", "games": 0}, "refusal does not"),
        (flip, {"kind": "tats", "games": 0}, "rules out"),
        (flip, {"kind": "tats", "games": 2}, "rules out"),
        (flip, {"kind": "sulker", "games": 0}, "rules out"),
        (flip, {"kind": "sulker", "games": 3}, "rules out"),
    ],
)
def test_what_a_rule_rules_out_is_caught_with_its_code(stored, change, where, message):
    now, faults = broken_rules(stored, change, played=True, **where)
    assert message not in faults.get(now, "")
    own_rules.load()
    assert message in broken_rules(stored, change, played=True, **where)[1][now]


def test_without_the_code_it_says_what_it_could_not_check(stored):
    results = ipd.Store(stored[0]).results()
    found = results.verify(progress=False)
    assert not found.faults
    assert [words.partition(":")[0] for words in found.skipped] == [
        "whether the moves of SULKER are its own",
        "whether the moves of TWO_TATS are its own",
        "whether WARY refused and played lawfully",
    ]
    own_rules.load()
    ipd.machine("SULKER", own_rules.SULKER, "even", "C")
    found = results.verify(progress=False)
    assert (found.faults, len(found.skipped), "SULKER" in found.skipped[0]) == ((), 1, True)
