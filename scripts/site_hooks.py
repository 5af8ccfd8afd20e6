"""For mkdocs: equations become MathML, so that the manual needs no script and no network."""

import re
from typing import Any

from latex2mathml.converter import convert


def on_page_markdown(markdown: str, **_: Any) -> str:
    def block(found: re.Match[str]) -> str:
        return f"<div>{convert(found[1], display='block')}</div>"

    return re.sub(r"^```math\n(.*?)^```", block, markdown, flags=re.MULTILINE | re.DOTALL)
