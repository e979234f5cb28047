"""What the benchmarks keep in build/ between runs, under a digest of the source that made it."""

from __future__ import annotations

import hashlib
import shutil
from collections.abc import Callable
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
BUILD, PACKAGE = ROOT / "build", ROOT / "spark_sparsify"


def place(name: str, *sources: str | Path) -> Path:
    """The folder for ``name`` as these files make it. A folder among them stands for its Python files."""
    digest = hashlib.sha256()
    for source in map(Path, sources):
        for path in sorted(source.rglob("*.py")) if source.is_dir() else [source]:
            digest.update(hashlib.sha256(path.read_bytes()).digest())
    return BUILD / name / digest.hexdigest()[:16]


def built(folder: Path, make: Callable[[Path], object]) -> Path:
    """A ``place``, which ``make`` creates unless an earlier run finished it. Other versions are removed."""
    if not folder.exists():
        shutil.rmtree(folder.parent, ignore_errors=True)
        folder.parent.mkdir(parents=True)
        make(partial := folder.with_name("partial"))
        partial.rename(folder)
    return folder
