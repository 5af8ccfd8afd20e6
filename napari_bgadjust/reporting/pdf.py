"""A report as a PDF."""

from collections.abc import Iterable, Iterator
from functools import cache
from html import escape
from io import BytesIO
from pathlib import Path
from typing import Any

from reportlab import platypus
from reportlab.lib.pagesizes import A4
from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.pdfbase import pdfmetrics, ttfonts

from .._version import __version__
from ..results.catalogue import DISCLAIMER
from .document import Block, Document, Figure, Table, Text, Verdict
from .sheet import font_file

_MARGIN = 15 * mm
_WIDTH, _HEIGHT = A4[0] - 2 * _MARGIN - 12, A4[1] - 2 * _MARGIN - 12  # a frame has 6 points inside
_PLAIN, _BOLD = "DejaVuSans", "DejaVuSans-Bold"
_FLUSH = [(f"{side}PADDING", (0, 0), (0, 0), 0) for side in ("LEFT", "RIGHT", "TOP", "BOTTOM")]
_STYLES = {  # the font, its size, and the space above
    "title": (_BOLD, 16, 0),
    "lead": (_BOLD, 12, 6),
    "heading": (_BOLD, 11, 12),
    "strong": (_BOLD, 9, 0),
    "plain": (_PLAIN, 9, 4),
    "small": (_PLAIN, 7.5, 3),
    "cell": (_PLAIN, 6.5, 0),
    "head": (_BOLD, 6.5, 0),
}


def write_pdf(document: Document, path: Path) -> None:
    """The answer is shrunk to fit the first page, if it must be. The file holds no date."""
    opening = [
        _words(document.title, "title"),
        *[_words(document.label, "lead")] * bool(document.label),
    ]
    first = platypus.KeepInFrame(_WIDTH, _HEIGHT, [*opening, *_flowing(document.answer)])

    def add_footer(canvas: Any, pages: Any) -> None:
        canvas.setFont(_PLAIN, 7)
        canvas.drawString(_MARGIN + 6, 9 * mm, f"napari-bgadjust {__version__}. {DISCLAIMER}")
        canvas.drawRightString(A4[0] - _MARGIN - 6, 9 * mm, str(pages.page))

    margins = {f"{side}Margin": _MARGIN for side in ("left", "right", "top", "bottom")}
    with path.open("wb") as file:
        platypus.SimpleDocTemplate(
            file, pagesize=A4, title=document.title, author="", invariant=True, **margins
        ).build([first, platypus.PageBreak(), *_flowing(document.rest)], add_footer, add_footer)


def _flowing(blocks: Iterable[Block]) -> Iterator[Any]:
    for block in blocks:
        if isinstance(block, Text):
            yield _words(block.text, block.style)
        elif isinstance(block, Table):
            yield _table(block)
        elif isinstance(block, Verdict):
            yield _verdict(block)
        else:
            yield platypus.Table([[_figure(block)]], [_WIDTH], style=_FLUSH)  # so it stays whole


def _words(text: str, style: str) -> Any:
    return platypus.Paragraph(escape(text).replace("\n", "<br/>"), _style(style))


@cache
def _style(name: str) -> ParagraphStyle:
    font, size, above = _STYLES[name]
    if font not in pdfmetrics.getRegisteredFontNames():
        pdfmetrics.registerFont(ttfonts.TTFont(font, str(font_file(font))))
    return ParagraphStyle(
        name,
        fontName=font,
        fontSize=size,
        leading=1.3 * size,
        spaceBefore=above,
        keepWithNext=name == "heading",
    )


_TONES = {
    "good": ("#009e73", "#eef8f4"),
    "info": ("#777777", "#f3f3f3"),
    "warning": ("#d55e00", "#fdf1e7"),
}


def _verdict(block: Verdict) -> Any:
    edge, ground = _TONES[block.tone]
    lines = [_words(block.text, "strong"), *(_words(f"• {x}", "small") for x in block.findings)]
    style = [("BACKGROUND", (0, 0), (-1, -1), ground), ("LINEBEFORE", (0, 0), (0, -1), 3, edge)]
    return platypus.Table([[line] for line in lines], [_WIDTH], style=style, spaceBefore=6)


def _figure(block: Figure) -> list[Any]:
    stored, (width, height) = BytesIO(), block.image.size
    block.image.save(stored, "png", compress_level=1)
    scale = min(_WIDTH / width, 0.85 * _HEIGHT / height)
    picture = platypus.Image(stored, scale * width, scale * height)
    return [platypus.Spacer(1, 6), picture, _words(block.caption, "small")]


def _table(block: Table) -> Any:
    """Each column gets room for its longest word, and the wordy ones share what is left."""
    head = [[_words(name, "head") for name in block.head]] if block.head else []
    cells = head + [[_words(cell, "cell") for cell in row] for row in block.rows]
    columns = list(zip(*cells, strict=True))
    least = [min(max(cell.minWidth() for cell in column), 90) + 5 for column in columns]
    wanted = [max(len(cell.text) for cell in column) for column in columns]
    wanted = [n if k in block.wordy or not block.head else 2 for k, n in enumerate(wanted)]
    spare = _WIDTH - sum(least)
    widths = [low + spare * n / (sum(wanted) or 1) for low, n in zip(least, wanted, strict=True)]
    everywhere = (0, 0), (-1, -1)
    style = [
        ("VALIGN", *everywhere, "TOP"),
        ("LINEBELOW", *everywhere, 0.3, "#cccccc"),
        *((f"{side}PADDING", *everywhere, 2) for side in ("LEFT", "RIGHT", "TOP", "BOTTOM")),
    ]
    if spare < 0:
        widths = [low * _WIDTH / sum(least) for low in least]
    return platypus.Table(
        cells, widths, style=style, repeatRows=len(head), spaceBefore=6, splitInRow=1
    )
