"""Self-contained HTML pages. Every value is escaped unless a template says otherwise."""

from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined


def render(package: str, template: str, **values: Any) -> str:
    loader = PackageLoader("ipd", package)
    pages = Environment(loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    pages.globals["source"] = lambda name: loader.get_source(pages, name)[0]
    return pages.get_template(template).render(values)
