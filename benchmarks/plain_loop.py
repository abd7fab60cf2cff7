"""The obvious program, for scale: a Python loop that adds an ORM object for every event."""

import random

from sqlalchemy.orm import Session

import ipd
from ipd.store.backends.location import backend_for


def play_and_store(db: str, rounds: int, agents: int = 126, room: int = 25) -> int:
    """Agents that forget at random. Returns the number of events."""
    draw, rho = random.Random(1), [agent / (agents - 1) for agent in range(agents)]
    # Cooperations less defections, by remembered opponent.
    memories: list[dict[int, int]] = [{} for _ in rho]
    with backend_for(db).write(create=True) as writer, Session(writer.engine) as session:
        for now in range(1, rounds + 1):
            a, b = draw.sample(range(agents), 2)
            when = {"realization_id": 1, "round": now}
            pair = {"agent_a": a, "agent_b": b, **when}
            a_refuses, b_refuses = memories[a].get(b, 1) <= 0, memories[b].get(a, 1) <= 0
            if a_refuses or b_refuses:
                session.add(ipd.Refusal(a_refused=a_refuses, b_refused=b_refuses, **pair))
                continue
            moves = {agent: draw.random() < rho[agent] for agent in (a, b)}
            session.add(ipd.Game(a_cooperated=moves[a], b_cooperated=moves[b], **pair))
            for agent, other in ((a, b), (b, a)):
                memory = memories[agent]
                if other not in memory and len(memory) == room:
                    del memory[victim := draw.choice(list(memory))]
                    session.add(ipd.Forget(agent=agent, forgotten=victim, **when))
                memory[other] = memory.get(other, 0) + (1 if moves[other] else -1)
        events = len(session.new)
        session.commit()
    return events
