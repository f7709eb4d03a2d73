"""Sphinx's settings. The site needs no network: its equations are MathML."""

import re
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

from simharness import __version__

project, release = "simharness", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_enable_extensions, myst_heading_anchors = ["dollarmath"], 3
html_theme, html_show_copyright, html_math_renderer = "furo", False, "mathml"
highlight_language, autodoc_typehints = "none", "none"
ROOT = Path(__file__).parents[1]


def _typeset(display):
    def visit(translator, node):
        math = convert(node.astext(), display=display)
        translator.body.append(math.replace("<math ", '<math style="padding: 0.3em 0" ', 1))
        raise nodes.SkipNode

    return visit, None


def _without_outside_links(app, name, source):
    """A file of the checkout is not in the site, so its link becomes its path."""

    def plain(match):
        target = (Path(app.srcdir, name).parent / match[2].partition("#")[0]).resolve()
        if target.is_relative_to(app.srcdir):
            return match[0]
        path = f"`{target.relative_to(ROOT).as_posix()}`"
        return match[1] if match[1] == path else f"{match[1]} ({path} in the source)"

    source[0] = re.sub(r"\[([^]]*)\]\((\.\./[^)]*)\)", plain, source[0])


def _as_written(app, what, name, thing, options, lines):
    """Docstrings list their arguments as "name: meaning", which become a list."""
    written, lines[:] = list(lines), []
    for line in written:
        if match := re.match(r"(\w+(?:, \w+)*): (.*)", line):
            lines += ["", f"- ``{match[1]}``: {match[2]}"]
        else:
            lines.append(f"  {line.strip()}" if line.startswith(" ") else line)


def setup(app):
    app.add_html_math_renderer("mathml", _typeset("inline"), _typeset("block"))
    app.connect("source-read", _without_outside_links)
    app.connect("autodoc-process-docstring", _as_written)
