"""Every link of the manual reaches a file and a heading."""

import re
from collections import Counter
from pathlib import Path

import pytest

from docs.generate.markdown import anchor

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
FENCED = re.compile(r"^( *)```.*?^\1```", re.MULTILINE | re.DOTALL)


def prose(page):
    return FENCED.sub("", page.read_text(encoding="utf-8"))


def anchors(page):
    """A heading that repeats an earlier one gets a number."""
    counts = Counter(map(anchor, re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)))
    return {f"{name}-{at}" if at else name for name, count in counts.items() for at in range(count)}


def links(page):
    return re.findall(r"\]\((?!https?:)([^)\s]+)\)", re.sub(r"`[^`\n]*`", "", prose(page)))


def reaches(page, link):
    name, _, heading = link.partition("#")
    target = page.parent / name if name else page
    return target.exists() and (not heading or heading in anchors(target))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_reach_their_targets(page):
    assert [link for link in links(page) if not reaches(page, link)] == []


def test_the_readme_lists_every_page():
    listed = {ROOT / link.partition("#")[0] for link in links(ROOT / "README.md")}
    assert set(PAGES[1:]) - listed == set()


def test_pages_that_the_code_names_exist():
    folders = ("spark_sparsify", "benchmarks", "conf", "jobs", "notebooks")
    files = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    texts = [p.read_text("utf-8") for p in files if p.suffix in (".py", ".toml", ".yml", ".sh", ".ipynb")]
    named = {link for text in texts for link in re.findall(r"docs/[\w-]+\.md(?:#[\w-]+)?", text)}
    assert named
    assert [link for link in named if not reaches(ROOT / "README.md", link)] == []


def test_a_broken_link_is_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A `b_c`: λ?\n## Twice\n## Twice\n```\n# Code\n[x](fenced.md)\n```\n`f[x](code)`\n"
        "[1](#a-b_c-λ) [2](page.md#twice-1) [3](#code) [`4`](lost.md) ![5](lost.png) [6](#twice-2)\n",
        encoding="utf-8",
    )
    broken = [link for link in links(page) if not reaches(page, link)]
    assert broken == ["#code", "lost.md", "lost.png", "#twice-2"]
