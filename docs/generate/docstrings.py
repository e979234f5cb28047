"""Read docstrings in the numpydoc style."""

from __future__ import annotations

import inspect
import re
from dataclasses import dataclass


@dataclass(frozen=True)
class Entry:
    """A line ``names : kind`` of a section, and the indented text below it."""

    head: str
    kind: str
    text: str

    @property
    def names(self) -> list[str]:
        return [name.strip().lstrip("*") for name in self.head.split(",")]


@dataclass(frozen=True)
class Docstring:
    prose: str
    sections: dict[str, str]

    @classmethod
    def of(cls, value: object) -> Docstring:
        prose, *rest = re.split(r"^(\w[\w ]*)\n-{3,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.M)
        return cls(
            prose.strip(), {title: text.rstrip() for title, text in zip(*[iter(rest)] * 2, strict=True)}
        )

    @property
    def summary(self) -> str:
        return self.prose.partition("\n\n")[0]

    def entries(self, section: str) -> list[Entry]:
        found = re.findall(r"^(\S.*?)(?: : (.*))?$((?:\n(?: .*)?$)*)", self.sections.get(section, ""), re.M)
        return [Entry(head, kind, text.strip()) for head, kind, text in found]

    def explains(self, name: str, section: str) -> bool:
        """By an entry of the section. A short docstring without that section may name it in a sentence."""
        if section not in self.sections:
            return f"``{name}``" in self.prose
        return any(name in entry.names and entry.text for entry in self.entries(section))
