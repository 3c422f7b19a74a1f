"""Turn LaTeX between dollars into MathML, which a browser draws with no script and no download."""

import logging
import re
from xml.etree import ElementTree

from latex2mathml.converter import convert
from markdown import Extension, Markdown
from markdown.inlinepatterns import InlineProcessor
from mkdocs.config.defaults import MkDocsConfig
from mkdocs.plugins import event_priority

log = logging.getLogger("mkdocs.hooks.equations")

DOLLARS = r"(?<!\\)(?:\$\$(?P<block>.+?)\$\$|\$(?P<inline>[^\s$](?:[^$]*[^\s$])?)\$(?!\d))"
AFTER_CODE_BEFORE_ESCAPES = 185


def mathml(latex: str, display: str) -> str:
    # latex2mathml knows align*, but not its twin.
    markup = convert(latex.replace("{aligned}", "{align*}"), display=display)
    try:
        understood = "\\" not in "".join(ElementTree.fromstring(markup).itertext())
    except ElementTree.ParseError:
        understood = False
    if not understood:  # it passes what it does not know through as text
        log.warning("latex2mathml cannot convert all of: %s", latex)
    return f'<span class="equation">{markup}</span>' if display == "block" else markup


class Equation(InlineProcessor):
    def handleMatch(self, match: re.Match[str], data: str) -> tuple[str, int, int]:
        markup = mathml(match[match.lastgroup], match.lastgroup)
        return self.md.htmlStash.store(markup), match.start(), match.end()


class Equations(Extension):
    def extendMarkdown(self, md: Markdown) -> None:
        md.inlinePatterns.register(Equation(DOLLARS, md), "equation", AFTER_CODE_BEFORE_ESCAPES)


@event_priority(100)  # before mkdocstrings copies the extensions, so docstrings get equations too
def on_config(config: MkDocsConfig) -> None:
    config.markdown_extensions.append(Equations())
