"""The commands that give an experiment, and its report, again."""

import shlex

from ipd.experiment.spec import Spec
from ipd.experiment.spec_text import text_of
from ipd.figures.sample import Sampling
from ipd.model.networks import Graph
from ipd.model.numbers import show
from ipd.model.payoffs import LETTERS
from ipd.store.reading.catalog import Entry


def needs_file(spec: Spec) -> bool:
    """Whether it has a setting that no flag can spell out."""
    return bool(spec.population or spec.plugin_hashes or isinstance(spec.network, Graph))


def run_command(spec: Spec) -> str:
    words = ["ipd-db", "evolve" if spec.generations else "simulate"]
    if needs_file(spec):
        return shlex.join(
            [*words, "spec.toml", *["--plugin", "FILE.py"] * bool(spec.plugin_hashes)]
        )
    for key in spec.settings():
        flag, value = f"--{key.replace('_', '-')}", getattr(spec, key)
        words += [flag] * value if isinstance(value, bool) else [flag, text_of(key, value)]
    return shlex.join(words)


def report_command(entry: Entry, sampling: Sampling) -> str:
    words = ["--out", "report.html"]
    if entry.payoffs != entry.spec.payoffs:
        values = (f"{key}={show(getattr(entry.payoffs, name))}" for key, name in LETTERS.items())
        words += ["--payoffs", ",".join(values)]
    for flag, value in (("--sample", sampling.replicates), ("--mu", sampling.mu)):
        if value is not None:
            words += [flag, show(value)]
    words = [*words, "--", entry.name] if entry.name.startswith("-") else [entry.name, *words]
    return shlex.join(["ipd-db", "report", *words])
