"""A report as a list of blocks, and as one self-contained HTML page. All its text stays text."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

from jinja2 import Environment, PackageLoader, StrictUndefined
from PIL import Image

from .._version import __version__
from ..results.catalogue import DISCLAIMER


@dataclass(frozen=True)
class Text:
    text: str
    style: Literal["plain", "lead", "small", "heading"] = "plain"


@dataclass(frozen=True)
class Verdict:
    text: str
    tone: str
    findings: Sequence[str]


@dataclass(frozen=True)
class Table:
    """The `wordy` columns may wrap, and the rest hold numbers. With no `head`, all may."""

    head: Sequence[str]
    rows: Sequence[Sequence[str]]
    wordy: Sequence[int] = ()


@dataclass(frozen=True)
class Figure:
    image: Image.Image
    caption: str


Block = Text | Verdict | Table | Figure


@dataclass(frozen=True)
class Document:
    """`answer` is the first page, and `rest` all that follows."""

    title: str
    label: str
    answer: Sequence[Block]
    rest: Sequence[Block]

    def html(self) -> str:
        return render_page("report.html", title=self.title, document=self)


def render_page(name: str, **values: Any) -> str:
    """A page from its template, in which every value is escaped."""
    pages = Environment(
        loader=PackageLoader("napari_bgadjust.reporting", "pages"),
        autoescape=True,
        undefined=StrictUndefined,
    )
    pages.filters.update(data_uri=data_uri, kind=lambda block: type(block).__name__)
    return pages.get_template(name).render(notice=DISCLAIMER, version=__version__, **values)


def data_uri(picture: Image.Image) -> str:
    buffer = io.BytesIO()
    picture.save(buffer, "png", compress_level=2)
    return f"data:image/png;base64,{base64.b64encode(buffer.getvalue()).decode()}"
