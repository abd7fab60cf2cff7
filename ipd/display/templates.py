"""Self-contained HTML pages, Markdown, and single sentences."""

import re
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ipd.display.text import counted, printable


def render(package: str, template: str, **values: Any) -> str:
    """Every value is escaped unless the template says otherwise."""
    loader = PackageLoader("ipd", package)
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    pages.globals["source"] = lambda name: loader.get_source(pages, name)[0]
    return pages.get_template(template).render(values)


def _texts(package: str) -> Environment:
    texts = Environment(
        loader=PackageLoader("ipd", package),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    texts.filters |= {"markdown": markdown, "counted": counted, "number": "{:,}".format}
    texts.filters["listed"] = _listed
    return texts


def _listed(items: Iterable[str]) -> str:
    *others, last = list(items) or [""]
    return f"{', '.join(others)} and {last}" if others else last


def render_text(package: str, template: str, **values: Any) -> str:
    """The template passes users' text through `markdown`, so that it stays text."""
    return _texts(package).get_template(template).render(values)


def sentences(package: str, topic: str) -> Callable[..., str]:
    """A function that fills in a macro of `sentences/TOPIC.txt`, to give one line of plain text."""
    macros = cache(lambda: _texts(package).get_template(f"sentences/{topic}.txt").module)
    return lambda name, /, **values: " ".join(getattr(macros(), name)(**values).split())


def markdown(text: object) -> str:
    # An underscore within a word, and a < before a space or an =, mean nothing there.
    special = r"[\\`*\[\]|$~&]|<(?![ =])|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", printable(str(text)).replace("\n", " "))
