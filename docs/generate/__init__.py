"""The pages of the manual that are generated from the code. ``python -m docs.generate`` writes them."""

from pathlib import Path

from docs.generate import calls, commands

DOCS = Path(__file__).parents[1]
_NOTICE = "<!-- Generated from the code by `python -m docs.generate`. Edit the docstrings and the help. -->"


def pages() -> dict[Path, str]:
    return {
        DOCS / name: "\n\n".join([_NOTICE, *filter(None, blocks)]) + "\n"
        for name, blocks in (("reference.md", calls.page()), ("commands.md", commands.page()))
    }
