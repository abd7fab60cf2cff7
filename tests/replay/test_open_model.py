"""Kinds, grace, mercy, trust, advice and rules of one's own, held against what SQL gives."""

import json
import pickle
import re
from collections import Counter, defaultdict

import pytest
from helpers import rows

import ipd


def memories_before(store, realization):
    """[round][agent][opponent] = (c, d), by a plain walk through the log."""
    memory, found = defaultdict(dict), {}
    for e in store.sql(f"FROM events WHERE realization_id = {realization} ORDER BY round, step"):
        a, b = e["agent"], e["other"]
        if e["round"] not in found:
            found[e["round"]] = defaultdict(dict, {i: dict(known) for i, known in memory.items()})
        if e["kind"] == "forget":
            del memory[a][b]
        elif e["kind"] == "game":
            for i, j, seen in ((a, b, e["other_cooperated"]), (b, a, e["agent_cooperated"])):
                c, d = memory[i].get(j, (0, 0))
                memory[i][j] = (c + seen, d + 1 - seen)
    return found


def told(replay, *rounds, **who):
    lines = (re.fullmatch(r" *(\d+)  (.*)", line) for line in replay.story(*rounds, **who))
    return [[int(line[1]), line[2]] for line in lines if line]


@pytest.mark.parametrize("realization", [1, 2])
def test_advice_comes_with_who_was_asked_and_what_they_said(open_model, realization):
    replay, before = open_model.replay(realization), memories_before(open_model, realization)
    events = list(replay.events(300))
    advice = [event for event in events if isinstance(event, ipd.Advised)]
    assert [(e.round, e.agent, e.about, len(e.answers), e.ratio) for e in advice] == rows(
        open_model,
        f"SELECT * EXCLUDE (realization_id) FROM advice WHERE realization_id = {realization} "
        "AND round >= 300 ORDER BY ALL",
    )
    refusers = {
        (e.round, agent)
        for e in events
        if isinstance(e, ipd.Refused)
        for agent, refused in ((e.agent_a, e.a_refused), (e.agent_b, e.b_refused))
        if refused
    }
    for event in advice:
        memory = before[event.round]
        assert event.asked == tuple(sorted(memory[event.agent]))
        knowing = (one for one in event.asked if event.about in memory[one])
        assert dict(event.answers) == {one: memory[one][event.about] for one in knowing}
        assert event.refused == ((event.round, event.agent) in refusers)
    assert {event.refused for event in advice} == {False, True}
    assert pickle.loads(pickle.dumps(advice)) == advice

    # A filter reads less of the log and of the memories, and must lose no adviser.
    one = advice[-1]
    assert list(replay.events(one.round, one.round)) == [e for e in events if e.round == one.round]
    for who in ({"agent": one.about}, {"agent": one.agent, "opponent": one.about}):
        found = [event for event in replay.events(300, **who) if isinstance(event, ipd.Advised)]
        assert found == [e for e in advice if {*who.values()} <= {e.agent, e.about}]
    line = next(
        text for _, text in told(replay, one.round, one.round) if f"{one.agent} asks" in text
    )
    said = re.findall(r"c=(\d+) d=(\d+) t=\S+ from ([\d, ]+)", line)
    heard = {int(name): (int(c), int(d)) for c, d, names in said for name in names.split(", ")}
    assert (heard, f": {one.ratio:.2f}." in line) == (dict(one.answers), True)


def test_the_words_follow_the_rules_in_force(open_model):
    replay, before = open_model.replay(1), memories_before(open_model, 1)
    agents = list(open_model.sql("FROM agent_traits WHERE realization_id = 1 ORDER BY agent"))
    advised = set(rows(open_model, "SELECT round, agent FROM advice WHERE realization_id = 1"))
    lines, seen = defaultdict(str), Counter()
    for round_, line in told(replay):
        lines[round_] += f" {line}"

    def is_low(agent, counts):
        c, d = counts
        return c + d and not agent["refusal"] and (c + 1) / (c + d + 2) <= agent["threshold"]

    meetings = "FROM events WHERE realization_id = 1 AND kind IN ('game', 'refusal')"
    for e in open_model.sql(f"{meetings} AND round < {replay.rounds}"):
        now, sides = e["round"], (("agent", "other"), ("other", "agent"))
        for i, j, refused in ((e[me], e[you], e[f"{me}_refused"]) for me, you in sides):
            agent, played = agents[i], e["kind"] == "game"
            knew, knows = (before[at][i].get(j, (0, 0)) for at in (now, now + 1))
            was, is_ = (is_low(agent, k) and sum(k) >= agent["grace"] for k in (knew, knows))
            blind = refused and not sum(knew) and not agent["refusal"]
            for kind, (pattern, due) in enumerate((
                (f"shuns {j}, but shows mercy", was and not refused),
                (f"now shuns {j}\\.", is_ and not was),
                (f"no longer shuns {j}\\.", was and not is_),
                (f"would shun {j}, but gives it", played and is_low(agent, knows) and not is_),
                (rf"refuses {j} \(a stranger, on advice", blind and (now, i) in advised),
                (rf"refuses {j} \(a stranger, trust 0.6", blind and (now, i) not in advised),
                (rf"refuses {j} \([^)]*threshold", refused and was),
                (rf"refuses {j} \([^)]*by its rule WARY", refused and agent["refusal"]),
                (r"\w+ \(by its rule MAJORITY\)", played and agent["play"]),
            )):  # fmt: skip
                assert bool(re.search(f" {i} {pattern}", lines[now])) == bool(due), lines[now]
                seen[kind] += bool(due)
    assert all(seen.values()), seen
    wary = next(agent["agent"] for agent in agents if agent["refusal"])
    life = "\n".join(replay.story(agent=wary))
    assert not re.search(rf" {wary} (gives|forgets .*grudge)", life)
    assert f"Agent {wary} (wary: rho 0.7, FR, refusal WARY, nerve 0.2)" in life
    assert life.endswith("and refuses by its rule WARY.")
    # No other agent has a rule that reads the parameter.
    shy = "\n".join(replay.story(agent=4))
    assert "Agent 4 (shy: rho 0.8, FMD, threshold 0.4, trust 0.6, advice pessimist)" in shy
    assert "nerve" not in shy


def test_kinds_are_ranked_by_their_labels_and_advice_is_streamed(open_model, cli):
    kinds = rows(open_model, "SELECT label, phi FROM kind_ratios WHERE cell_id = 1 ORDER BY 2 DESC")
    words = ("replay", 1, "--db", open_model.location)
    ranked = re.findall(r"  (.*): mean payoff \S+, phi (\S+)", cli(*words, "--at", 1092).stdout)
    assert ranked == [(label, f"{phi:.3f}") for label, phi in kinds]
    streamed = json.loads(cli(*words, "--format", "json").stdout)
    assert [
        (e["round"], e["answers"], e["ratio"]) for e in streamed if e["kind"] == "advice"
    ] == rows(
        open_model,
        "SELECT round, answers, ratio FROM advice WHERE realization_id = 1 ORDER BY round, agent",
    )


@pytest.mark.parametrize(("realization", "first"), [(1, 1), (2, 301)])
def test_the_page_says_the_same(play, open_model, realization, first):
    replay = open_model.replay(realization)
    page = play(replay, first)
    # A page that begins later knows of no grudge that was lost before.
    chance = r" \d+ gives \d+ a second chance\." if first > 1 else "^$"
    for agent in range(0, 14, 2):
        story = page.evaluate(f"replay.story([{agent}]).map((e) => [e.round, e.text])")
        assert [[at, re.sub(chance, "", line)] for at, line in story] == [
            [at, re.sub(chance, "", line)] for at, line in told(replay, first, agent=agent)
        ]
    *_, best, _, _, _, _, _, worst = replay.story(replay.rounds)
    legend = page.locator("#groups span").all_inner_texts()
    for entry, line in ((legend[0], best), (legend[-1], worst)):
        assert entry == ": ".join(re.fullmatch(r"  (.*): mean .* (\S+)", line).groups())
    assert page.locator("b").count() == 0

    header = page.inner_text("header")
    assert "threshold 0 (3 agents), 0.4 (2 agents), 0.45 (2 agents), 0.5 (5 agents)" in header
    assert "threshold = " not in header
    wary = open_model.sql("FROM agent_traits WHERE label = 'wary'")["agent"][0]
    page.fill("#agent", str(wary))
    shown = page.inner_text("#own-traits") + page.inner_text("#known")
    assert ("nerve 0.2" in shown, "threshold" in shown, "×" in shown) == (True, False, False)
