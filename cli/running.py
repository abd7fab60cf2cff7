"""Commands that describe and run experiments."""

import shlex
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import ipd
from ipd.display.text import duration

from .options import As, Db, Experiment, Format, Plugins, Scheduler, Workers, load
from .output import show, show_rows
from .session import say
from .summary import show_summary


def _setting(metavar: str, help: str) -> Any:
    return Option(metavar=metavar, help=help)


Preset = Annotated[str | None, _setting("NAME", "paper, paper-fc-fd, paper-two-rho or paper-n21.")]


def simulate(
    spec: Annotated[
        Path | None, Argument(metavar="[SPEC.toml]", help="An experiment file.")
    ] = None,
    preset: Preset = None,
    name: Annotated[str | None, _setting("TEXT", "[default: experiment-N]")] = None,
    seed: Annotated[int | None, _setting("INT", "[default: drawn, stored and printed]")] = None,
    environment: Annotated[
        str | None, _setting("LIST", "heterogeneous, homogeneous or both. [default: heterogeneous]")
    ] = None,
    strategies: Annotated[str | None, _setting("LIST", "[default: FR,FMC,FMD,FMU,FLP,FMP]")] = None,
    mu: Annotated[
        str | None, _setting("GRID", "Memory, as a share of N. [default: 0:1:0.05]")
    ] = None,
    rho: Annotated[
        str | None, _setting("GRID", "Chances of cooperating. [default: 0:1:0.05]")
    ] = None,
    agents: Annotated[int | None, _setting("N", "[default: 126]")] = None,
    tau: Annotated[
        int | None, _setting("INT", "Rounds for each pair of agents. [default: 30]")
    ] = None,
    realizations: Annotated[
        int | None, _setting("INT", "For each environment and mu. [default: 3]")
    ] = None,
    payoffs: Annotated[str | None, _setting("MATRIX", "[default: T=5,R=3,P=1,S=0]")] = None,
    ties: Annotated[
        str | None, _setting("RULE", "published or uniform. [default: published]")
    ] = None,
    population: Annotated[
        Path | None, _setting("FILE.csv", "Who plays: rho, strategy, count, memory_size.")
    ] = None,
    plugin: Plugins = None,
    workers: Workers = None,
    shard: Annotated[
        str | None, _setting("K/N", "Run this share of the plan, into --db DIR/.")
    ] = None,
    shards: Annotated[
        int | None, _setting("N", "The number of files to split --db DIR/ into.")
    ] = None,
    scheduler: Scheduler = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Print the size and cost, and stop.")
    ] = False,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """Run an experiment, and log every event.

    A GRID is a number, a comma list, or start:stop:step with the stop included.
    Flags override the file, and the file the preset.

    \b
    Examples:
      ipd-db simulate
      ipd-db simulate --preset paper --name paper --seed 1
      ipd-db simulate --mu 0.5,0.7 --strategies FMC,FMD --ties uniform --realizations 20
    """
    flags: dict[str, Any] = {
        "preset": preset, "name": name, "seed": seed, "environment": environment,
        "strategies": strategies, "mu": mu, "rho": rho, "agents": agents, "tau": tau,
        "realizations": realizations, "payoffs": payoffs, "ties": ties, "population": population,
    }  # fmt: skip
    settings = {key: value for key, value in flags.items() if value is not None}
    load(plugin)
    if dry_run:
        _show_estimate(ipd.estimate(spec, db=db, shard=shard, **settings), format)
        return
    results = ipd.simulate(
        spec, db=db, workers=workers, shard=shard, shards=shards, scheduler=scheduler, **settings
    )
    if shard:
        say(f"Shard {shard} is finished. `ipd-db summary` reads all shards as one store.")
    else:
        _conclude(results, format, db)


def _show_estimate(estimate: "ipd.Estimate", format: Format) -> None:
    if format is not Format.TABLE:
        show_rows(list(asdict(estimate)), [list(asdict(estimate).values())], format)
        return
    size = estimate.bytes / 1e6
    print(f"realizations  {estimate.realizations:,}")
    print(f"rounds        {estimate.rounds:,}")
    print(f"events        about {float(f'{estimate.events:.2g}'):,.0f}")
    print(f"disk          about {f'{size / 1e3:,.1f} GB' if size > 1e3 else f'{size + 1:.0f} MB'}")
    print(f"time          about {duration(estimate.seconds)} on two cores")


def _conclude(results: "ipd.Results", format: Format, db: str | None) -> None:
    show_summary(results, format)
    rows = list(results.realizations())
    example = min(rows, key=lambda row: abs(row["mu"] - 0.5))["id"]
    events = sum(row["rounds"] + row["forgets"] for row in rows)
    where = f" --db {shlex.quote(results.store.location)}" if db else ""
    say(f"\n{events:,} events are in {results.store.location}. Try next:")
    for command in (f"agents {example}", f"replay {example} --html replay.html", "schema"):
        say(f"  ipd-db {command}{where}")
    say(f"  ipd-db report --out report.html{where}")


def resume(
    experiment: Experiment = None,
    realizations: Annotated[
        int | None, _setting("N", "Top it up to N for each environment and mu.")
    ] = None,
    plugin: Plugins = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    db: Db = None,
    format: As = Format.TABLE,
) -> None:
    """Finish an interrupted experiment, or top one up.

    The logs are those of a run that was never interrupted.

    \b
    Examples:
      ipd-db resume
      ipd-db resume paper --realizations 100
    """
    load(plugin)
    results = ipd.Store(db).resume(
        experiment, realizations=realizations, workers=workers, scheduler=scheduler
    )
    _conclude(results, format, db)


def spec(experiment: Experiment = None, preset: Preset = None, db: Db = None) -> None:
    """Print an experiment or a preset as a TOML file.

    Simulating a stored experiment's file gives the same logs.

    \b
    Examples:
      ipd-db spec > mine.toml
      ipd-db spec --preset paper
    """
    if preset and experiment:
        raise ipd.InputError("Give an experiment or --preset, not both.")
    try:
        chosen = ipd.Spec(preset=preset) if preset else ipd.Store(db).results(experiment).spec
    except ipd.IpdError as error:
        error.add_note("To print a preset, use: ipd-db spec --preset paper")
        raise
    print(chosen.to_toml(), end="")


def strategies(plugin: Plugins = None, db: Db = None, format: As = Format.TABLE) -> None:
    """List the forgetting strategies and their rules.

    \b
    Examples:
      ipd-db strategies
      ipd-db strategies --plugin mine.py
    """
    load(plugin)
    show(ipd.strategies(), format)


COMMANDS = {"simulate": simulate, "resume": resume, "spec": spec, "strategies": strategies}
