"""The parts of an HTML page that needs nothing else, and the page around them."""

from __future__ import annotations

import base64
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from html import escape
from importlib import resources
from typing import Unpack

from ..base.display import Displayed, PlotOptions, as_html
from ..base.text import as_flags, options_in_words
from ..base.types import FilePath
from ..base.version import versions
from ..runtime.atomic import write_atomically
from .style import PANEL, Axes, render

VERSION = 1


def image(plot: Callable[[Axes], object], description: str, size: tuple[float, float] = PANEL) -> str:
    """Of what `plot` draws on the axes that it is given."""
    from matplotlib.figure import Figure

    drawing = Figure(size, layout="constrained")
    plot(drawing.add_subplot())
    content = base64.b64encode(render(drawing, "svg")).decode()
    wide = ' class="wide"' if size[0] > PANEL[0] else ""
    return f'<img alt="{escape(description)}"{wide} src="data:image/svg+xml;base64,{content}">'


def figure(
    result: Displayed, description: str, size: tuple[float, float] = PANEL, **options: Unpack[PlotOptions]
) -> str:
    return image(partial(result.plot, **options), description, size)


def figures(*images: str) -> str:
    return f'<div class="figures">{"".join(images)}</div>'


def terms(entries: Mapping[str, object], kind: str) -> str:
    items = "".join(f"<dt>{escape(name)}</dt><dd>{escape(str(text))}</dd>" for name, text in entries.items())
    return f'<dl class="{kind}">{items}</dl>'


def folded(parts: Mapping[str, str]) -> str:
    """Each under its name, closed on a screen and open in print."""
    return "".join(f"<details><summary>{name}</summary>{body}</details>" for name, body in parts.items() if body)


def bullets(items: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(item)}</li>" for item in items) + "</ul>"


def as_finding(paragraphs: Iterable[str]) -> str:
    return f'<div class="finding">{as_html(paragraphs)}</div>'


def versions_in_words() -> str:
    return ", ".join(f"{name} {version}" for name, version in versions("matplotlib").items())


def write_page(
    path: FilePath, title: str, *, head: str, notes: Sequence[str], sections: Mapping[str, str], by_command: bool
) -> None:
    """`head` and the sections, which stand under their headings, are HTML. A command's page names options as flags."""

    def spelt(text: str) -> str:
        text = as_flags(text) if by_command else options_in_words(text)
        return re.sub(r"`([\w ()]+)`", r"\1", text)  # the name of a function or a command

    head, notes = spelt(head), [spelt(note) for note in notes]
    style = resources.files(__package__).joinpath("page.css").read_text(encoding="utf-8")
    page = [
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        (
            '<meta http-equiv="Content-Security-Policy" content="default-src \'none\'; img-src data:; style-src'
            " 'unsafe-inline'\">"
        ),
        f'<meta name="prmsmat-report-version" content="{VERSION}">',
        f"<title>{escape(title)}</title><style>{style}</style></head><body><h1>{escape(title)}</h1>",
        head,
        f'<div class="warnings"><h3>Warnings</h3>{bullets(notes)}</div>' if notes else "",
        *(f"<h2>{heading}</h2>\n{body}" for heading, body in sections.items() if body),
        "</body></html>\n",
    ]
    write_atomically(path, "\n".join(page).encode(errors="replace"))
