"""Self-contained HTML pages, and Markdown."""

import re
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from ipd.display.text import counted, printable


def render(package: str, template: str, **values: Any) -> str:
    """Every value is escaped unless the template says otherwise."""
    loader = PackageLoader("ipd", package)
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    pages.globals["source"] = lambda name: loader.get_source(pages, name)[0]
    return pages.get_template(template).render(values)


def render_text(package: str, template: str, **values: Any) -> str:
    """The template passes users' text through `markdown`, so that it stays text."""
    texts = Environment(
        loader=PackageLoader("ipd", package),
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
    )
    texts.filters |= {"markdown": markdown, "counted": counted, "number": "{:,}".format}
    return texts.get_template(template).render(values)


def markdown(text: object) -> str:
    # An underscore within a word, and a < before a space or an =, mean nothing there.
    special = r"[\\`*\[\]|$~&]|<(?![ =])|(?<![^\W_])_|_(?![^\W_])"
    return re.sub(special, r"\\\g<0>", printable(str(text)).replace("\n", " "))
