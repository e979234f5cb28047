"""Plain text and docstrings as Markdown."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence


def inline(text: str) -> str:
    """One line, in which only code is marked up."""
    parts = re.split(r"``(.+?)``", " ".join(text.split()))
    return "".join(
        f"`{part}`" if at % 2 else re.sub(r"[*<\\]|(?<!\w)_|_(?!\w)", r"\\\g<0>", part)
        for at, part in enumerate(parts)
    )


def paragraphs(text: str) -> list[str]:
    return [inline(paragraph) for paragraph in text.split("\n\n") if paragraph.strip()]


def code(names: Iterable[str], between: str = ", ") -> str:
    return between.join(f"`{name}`" for name in names)


def table(heads: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Nothing if there are no rows."""
    lines = [heads, ["---"] * len(heads), *rows] if rows else []
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def anchor(heading: str) -> str:
    """The name by which GitHub lets a link reach a heading."""
    return re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-")


def link(text: str, heading: str) -> str:
    return f"[{text}](#{anchor(heading)})"
