"""The manual as a site. Its pages are plain Markdown, and the site needs no network."""

import inspect
import re
from pathlib import Path
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import graywhale_spatial as gw

project, release = "graywhale-spatial", gw.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["docs/*.md", "docs/*.rst", "docs/*.ipynb", "data/README.md", "*.md"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 4
nb_execution_mode = "off"
autodoc_typehints, default_role, napoleon_use_ivar = "none", "code", True
suppress_warnings = ["misc.highlighting_failure"]
html_theme, html_title, html_show_copyright, html_show_sourcelink = "furo", project, False, False
html_math_renderer = "mathml"


def _contents(text: str) -> str:
    """The lists of links in index.md, as the site's tables of contents."""

    def tree(section: re.Match[str]) -> str:
        entries = re.findall(r"\[(.*)\]\((.*)\)", section[2])
        entries += [("Every function and class", "reference")] * (section[1] == "Look up")
        lines = "".join(f"{title} <{path}>\n" for title, path in entries)
        return f"```{{toctree}}\n:caption: {section[1]}\n:maxdepth: 1\n{lines}```\n"

    return re.sub(r"## (.*)\n\n((?:- .*\n)+)", tree, text)


def _reference() -> str:
    """Each class with the members that the package itself documents."""
    parts = []
    for name in sorted(gw.__all__, key=str.lower):
        item, heading = getattr(gw, name), f"\n{name}\n{'-' * len(name)}\n\n"
        if inspect.isfunction(item):
            parts.append(f"{heading}.. autofunction:: graywhale_spatial.{name}\n")
        elif inspect.isclass(item):
            own = [vars(each) for each in item.__mro__ if each.__module__.startswith(gw.__name__)]
            members = {key for each in own for key, member in each.items() if key[0] != "_" and _is_told(member)}
            listed = f"   :members: {', '.join(sorted(members))}\n" * bool(members)
            parts.append(f"{heading}.. autoclass:: graywhale_spatial.{name}()\n{listed}")
    return "".join(parts)


def _is_told(member: Any) -> bool:
    return (inspect.isroutine(member) or isinstance(member, property)) and bool(member.__doc__)


def _prepare(_: Any, page: str, source: list[str]) -> None:
    if page == root_doc:
        source[0] = _contents(source[0])
    elif page == "docs/reference":
        source[0] += _reference()
    else:  # A console block holds commands alone, without prompts.
        source[0] = re.sub(r"(?m)^( *```)console", r"\1sh", source[0])


def _equation(writer: Any, node: nodes.Element) -> None:
    writer.body.append(convert(node.astext(), display="block" if isinstance(node, nodes.math_block) else "inline"))
    raise nodes.SkipNode


def _front_page(app: Any, error: Exception | None) -> None:
    if not error:
        Path(app.outdir, "index.html").write_text('<meta http-equiv="refresh" content="0; url=docs/index.html">\n')


def setup(app: Any) -> None:
    app.connect("source-read", _prepare)
    app.connect("build-finished", _front_page)
    app.add_html_math_renderer("mathml", (_equation, None), (_equation, None))
