"""Pins the public surface. As a script, adds new lines to the pin."""

import ast
import dataclasses
import inspect

import typer
from helpers import ROOT
from ipd.cli.main import app

import ipd

PINNED = ROOT / "tests/surface.txt"
SPECIAL = {"__iter__", "__len__", "__getitem__", "__bool__", "__arrow_c_stream__"}


def parameters(name, function):
    found = (p for p in inspect.signature(function).parameters.values() if p.name != "self")
    for place, parameter in enumerate(found, 1):
        where = f": argument {place}" * (parameter.kind == parameter.POSITIONAL_OR_KEYWORD)
        yield f"{name}({parameter.replace(annotation=parameter.empty)}){where}"


def members(name, cls):
    if hasattr(cls, "__table__"):
        yield f"{name} maps {cls.__tablename__}"
        return
    if issubclass(cls, Exception):
        yield f"{name} extends {cls.__base__.__name__}"
    fields = [f.name for f in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    fields = getattr(cls, "_fields", fields)
    yield from (f"{name}.{field}: field {place}" for place, field in enumerate(fields, 1))
    for node in ast.walk(ast.parse(inspect.getsource(cls))):
        stored = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)
        if stored and isinstance(node.value, ast.Name) and not node.attr.startswith("_"):
            yield f"{name}.{node.attr}"
    if cls in (ipd.Store, ipd.Spec):
        yield from parameters(name, cls.__init__)
    for key in vars(cls).keys() - set(fields):
        if key in SPECIAL or not key.startswith("_"):
            yield f"{name}.{key}"
            if key not in SPECIAL and callable(getattr(cls, key)):
                yield from parameters(f"{name}.{key}", getattr(cls, key))


def surface():
    for name in ipd.__all__:
        thing = getattr(ipd, name)
        yield f"ipd.{name}"
        yield from (members if inspect.isclass(thing) else parameters)(f"ipd.{name}", thing)
    program = typer.main.get_command(app)
    for name, command in {"": program, **program.commands}.items():
        for place, word in enumerate(command.params, 1):
            text = word.opts[0] if word.opts[0][0] == "-" else f"argument {place}, {word.name}"
            yield " ".join(filter(None, ("ipd-db", name, text, "(required)" * word.required)))
    place = 0
    for row in ipd.Store().schema():
        place = place + 1 if row["column"] else 0
        column = f".{row['column']}: column {place}, {row['type']}" if place else ""
        yield f"sql {row['table']}{column}"


def test_the_public_surface_is_as_pinned():
    now, pinned = set(surface()), set(PINNED.read_text().splitlines())
    assert not pinned - now, "programs written against a release would break"
    assert not now - pinned, "if these are meant for good, run: python tests/api/test_surface.py"


def test_every_public_name_has_a_docstring_of_its_own():
    docs = {name: getattr(ipd, name).__doc__ or "" for name in ipd.__all__}
    assert [name for name, doc in docs.items() if not doc or doc.startswith(f"{name}(")] == []


if __name__ == "__main__":
    lines = set(surface()) | set(PINNED.read_text().splitlines())
    PINNED.write_text("".join(f"{line}\n" for line in sorted(lines)))
