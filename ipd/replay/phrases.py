"""The words of the story. Python and the page fill in the same phrases."""

PHRASES = {
    "record": "c={c} d={d} t={t}",
    "no_record": "nothing",
    "threshold": ", threshold {threshold}",
    # Events.
    "cooperation": "{who} cooperates{why} and gets {payoff}",
    "defection": "{who} defects{why} and gets {payoff}",
    "game": "{one}; {other}.",
    "first_meeting": "First meeting.",
    "second_chance": "{who} gives {whom} a second chance.",
    "grudge": "{who} now shuns {whom}.",
    "refusing": "{who} refuses {whom} ({record}{threshold})",
    "refusal": "{one}.",
    "mutual_refusal": "{one}, and {other}.",
    "refusal_pays": "Each gets {payoff}.",
    "forget": "{who} forgets {whom} ({record}).",
    "forget_grudge": "{who} forgets {whom} ({record}), and the grudge with it.",
    # Why an agent moved as it did.
    "always": "in every game",
    "with_stranger": "with a stranger",
    "after_game": "after {moves}",
    "by_rule": "{play} does so {when}",
    "would_cooperate": "{play} cooperates {when}",
    "would_defect": "{play} defects {when}",
    "by_chance": "{play} cooperates with p={chance} {when}",
    "before_noise": "{rule}, before noise",
    "flipped": "flipped by noise: {rule}",
    "ruled_out": "the log must be damaged: {rule}",
    # Where things stand.
    "agent": "Agent {who} ({traits})",
    "standing": "{agent}: payoff {payoff} from {rounds}; remembers {known} and shuns {shunned}.",
    "opinion": "Of {whom} it remembers {record}.",
    "opinion_grudge": "Of {whom} it remembers {record}, and refuses.",
    # Keys.
    "key": "c and d: the cooperations and defections remembered; t: the perceived ratio.",
    "key_to_moves": (
        "after CD: in their last game it cooperated and the other defected. "
        "A stranger is anyone it does not remember."
    ),
}


def phrase(name: str, /, **values: object) -> str:
    return PHRASES[name].format_map(values)
