import csv
import json
import random
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from helpers import HOSTILE, SMALL, rows, simulate
from reference import World

import ipd
from ipd.api import replay as module


def test_events_carry_what_the_agents_knew(small, monkeypatch):
    monkeypatch.setattr(module, "_EVENTS_PER_READ", 400)
    world, events = World(small, 3), list(small.store.replay(3).events(700))

    def knew(agent, other):
        entry = world.memory[agent].get(other)
        return entry and (entry.c, entry.d)

    for event in events:
        world.run_to(event.round - 1)
        if isinstance(event, ipd.Forgot):
            assert event.knew == knew(event.agent, event.forgotten)
        else:
            assert (event.a_knew, event.b_knew) == (
                knew(event.agent_a, event.agent_b),
                knew(event.agent_b, event.agent_a),
            )
    assert (
        len(events)
        == rows(
            small.store, "SELECT count(*) FROM events WHERE realization_id = 3 AND round >= 700"
        )[0][0]
    )


def test_following_an_agent_or_a_pair_is_a_filter(small):
    def names(event):
        return (
            {event.agent, event.forgotten}
            if isinstance(event, ipd.Forgot)
            else {event.agent_a, event.agent_b}
        )

    replay = small.store.replay(np.int64(3))
    late = [event for event in replay if event.round >= 900]
    assert list(replay.events(900, agent=4)) == [e for e in late if 4 in names(e)]
    assert list(replay.events(900, agent=4, opponent=0)) == [e for e in late if names(e) == {0, 4}]
    paid = sum(
        e.a_payoff if e.agent_a == 4 else e.b_payoff
        for e in replay.events(agent=4)
        if isinstance(e, ipd.Played)
    )
    assert paid == replay.seek(SMALL.rounds).payoffs[4]
    assert not replay.seek(0).remembered.any()


def test_the_story_of_a_pair(small, cli):
    where = "realization_id = 3 AND second_chance AND first_game > 1000"
    agent, opponent, round_ = rows(
        small.store,
        f"SELECT agent, opponent, first_game FROM memory_spells WHERE {where} ORDER BY ALL",
    )[0]
    whole = cli("replay", 3, "--agent", agent, "--opponent", opponent).stdout
    assert whole.count("First meeting") == 1
    assert f"{agent} now shuns {opponent}" in whole
    assert f"{agent} forgets {opponent} (c=" in whole
    chances = rows(
        small.store,
        f"SELECT count(*) FROM memory_spells WHERE realization_id = 3 AND second_chance "
        f"AND (agent, opponent) = ({agent}, {opponent})",
    )
    assert [(whole.count(f" {agent} gives {opponent} a second chance"),)] == chances
    late = cli(
        "replay", 3, "--agent", agent, "--opponent", opponent, "--from", round_, "--to", round_
    ).stdout
    assert f"{agent} gives {opponent} a second chance" in late
    assert "First meeting" not in late
    assert f"After round {round_}" in late


def test_with_no_range_it_says_how_to_see_more(small, cli):
    text = cli("replay", 3).stdout
    assert len(text.splitlines()) < 60
    assert "--from 31" in text
    assert "After round 30" in text


def test_csv_and_json_stream_the_same_events(small, cli):
    words = ("replay", 3, "--from", 100, "--to", 400, "--format")
    events = json.loads(cli(*words, "json").stdout)
    stored = small.store.sql(
        "SELECT * EXCLUDE (realization_id, step) FROM events "
        "WHERE realization_id = 3 AND round BETWEEN 100 AND 400 ORDER BY round, step, agent"
    )
    assert [{key: event[key] for key in stored.columns} for event in events] == list(stored)
    assert [
        int(row["other"]) for row in csv.DictReader(cli(*words, "csv").stdout.splitlines())
    ] == stored["other"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("replay 99", "1 to 12"),
        ("agents 99999999999999999999", "1 to 12"),
        ("replay 3 --agent 18", "agents 0 to 17"),
        ("replay 3 --from 0", "rounds 1 to 2448"),
        ("replay 3 --from 9 --to 8", "rounds 1 to 2448"),
        ("replay 3 --opponent 2", "needs an --agent"),
        ("replay 3 --html ipd.duckdb", "must end in .html"),
        ("perceptions 3 --at 2449", "rounds 1 to 2448"),
        ("verify --realization 99", "1 to 12"),
        ("summary smal", "Did you mean small?"),
    ],
)
def test_bad_input_gets_the_valid_range(small, cli, words, message):
    result = cli(*words.split(), code=2)
    assert message in result.stderr
    assert not result.stdout


def test_replay_needs_no_kernel(small):
    script = """if True:
        import ipd, sys
        replay = ipd.Store().replay(3)
        list(replay.story(5, 9)), replay.to_html("page.html")
        print(*sys.modules)"""
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"numba", "ipd.kernel", "sqlalchemy"} & set(loaded)


@pytest.mark.parametrize("first", [1, 100_001])
def test_the_page_python_and_sql_agree(visit, first):
    store = simulate(mu=0.3, realizations=1, seed=2, payoffs="T=4.5,R=3,P=0.5,S=-1").store
    replay = store.replay(1)
    file = replay.to_html("page.html", first)
    assert file.stat().st_size < 5e6
    page = visit(file)
    page.wait_for_function("window.replay")
    for round_ in (
        *random.Random(first).sample(range(first, replay.rounds), 4),
        first - 1,
        replay.rounds,
    ):
        page.fill("#round", str(round_))
        page.press("#round", "Enter")
        c, d, payoffs = json.loads(
            page.evaluate(
                "JSON.stringify([[...replay.state().c], [...replay.state().d], replay.payoffs()])"
            )
        )
        state = replay.seek(round_)
        assert (c, d) == (state.cooperations.ravel().tolist(), state.defections.ravel().tolist())
        assert payoffs == state.payoffs.tolist()
        known = [(*divmod(k, 126), c[k], d[k]) for k in range(126**2) if c[k] + d[k]]
        assert known == rows(
            store, f"SELECT #2, #3, #4, #5 FROM perceptions_at(1, {round_}) ORDER BY ALL"
        )
    for row in store.results().summary():
        assert f"{row['strategy']} {row['phi']:.3f}" in page.inner_text("#strategies")


def test_the_page_works_by_keyboard_and_mouse_and_keeps_names_as_text(visit, cli):
    store = simulate(SMALL, name=HOSTILE).store
    assert HOSTILE in cli("replay", 3).stdout
    cli("replay", 3, "--html", "page.html")
    page = visit(Path("page.html"))
    page.wait_for_function("window.replay")
    assert page.inner_text("h1").startswith(HOSTILE)
    assert page.locator("b").count() == 0

    for key, round_ in (
        ("ArrowRight", 1),
        ("Shift+ArrowRight", 1001),
        ("ArrowLeft", 1000),
        ("Home", 0),
    ):
        page.keyboard.press(key)
        assert page.input_value("#round") == str(round_)
    page.keyboard.press(" ")
    page.wait_for_function("replay.state().round > 20")
    page.keyboard.press("End")
    assert (page.inner_text("#play"), page.input_value("#round")) == ("Play", str(SMALL.rounds))

    known = next(iter(store.perceptions(3, agent=5)))
    cell = (page.locator("#matrix").bounding_box()["width"] - 50) / 18
    page.click(
        "#matrix", position={"x": 50 + cell * (known["opponent"] + 0.5), "y": 50 + cell * 5.5}
    )
    assert (
        f"5 remembers {known['opponent']}: {known['cooperations']} cooperation"
        in page.inner_text("#facts")
    )
    _title, _key, *lines = store.replay(3).story(agent=5, opponent=known["opponent"])
    story = "\n".join(lines[: lines.index("")])
    for words in ("second chance", "forgets", "now shuns", "First meeting"):
        assert page.inner_text("#history").count(words) == story.count(words) > 0
    page.press("#matrix", "Enter")
    assert page.locator("#known button").count() == 9
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360
