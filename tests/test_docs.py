"""The Python examples of the README, the docs and the docstrings run as they are written.

So do the commands of the tutorial, which read and write the files of its Python blocks.
"""

import doctest
import importlib
import re
import shutil
import subprocess
import sys
import textwrap
import warnings
from pathlib import Path

import pytest

import spark_sparsify as ss
from spark_sparsify.cli.main import main
from tests.shell import calls_of

ROOT = Path(__file__).parents[1]
README, TUTORIAL = ROOT / "README.md", ROOT / "docs/tutorial.md"
BLOCK = re.compile(r"^( *)```(python|bash)\n(.*?)^\1```", re.MULTILINE | re.DOTALL)
USES_SPARK = re.compile(r"(?<![\w.-])spark(?![\w-])")


def blocks(text):
    """Each block's language and code, padded so that a traceback gives the page's own line numbers."""
    return [
        (found[2], "\n" * text.count("\n", 0, found.start(3)) + textwrap.dedent(found[3]))
        for found in BLOCK.finditer(text)
    ]


def python_of(path):
    return [code for language, code in blocks(path.read_text(encoding="utf-8")) if language == "python"]


def case(path, code):
    needs_spark = bool(USES_SPARK.search(code))
    marks = [pytest.mark.spark] if needs_spark else []
    return pytest.param(path, needs_spark, id=path.relative_to(ROOT).as_posix(), marks=marks)


def pages():
    for path in [README, *sorted(ROOT.glob("docs/**/*.md"))]:
        if path != TUTORIAL and (code := python_of(path)):
            yield case(path, "".join(code))


def modules():
    for path in sorted(ROOT.glob("spark_sparsify/**/*.py")):
        if lines := re.findall(r"^ *(?:>>>|\.\.\.) .*", path.read_text(encoding="utf-8"), re.MULTILINE):
            yield case(path, "\n".join(lines))


@pytest.fixture
def namespace(request, needs_spark, tmp_path, monkeypatch):
    """An empty working folder and no names. An example that asks for a session finds the shared one."""
    monkeypatch.setenv("MPLBACKEND", "Agg")
    folder = tmp_path
    if needs_spark:
        spark = request.getfixturevalue("spark")
        # Under the tests' local Connect server, a new builder would try to start a second Spark.
        monkeypatch.setattr("pyspark.sql.SparkSession.Builder.getOrCreate", lambda builder: spark)
        folder = request.getfixturevalue("spark_folder")  # Python and the JVM must agree on relative paths
        for path in folder.iterdir():
            if path.name not in ("artifacts", "metastore_db"):  # the session's own
                shutil.rmtree(path) if path.is_dir() else path.unlink()
    monkeypatch.chdir(folder)
    return {"__name__": "__main__"}


@pytest.mark.parametrize(("path", "needs_spark"), list(pages()))
def test_page_runs(path, namespace):
    with warnings.catch_warnings():
        if path == README:  # a newcomer's first answer must be a settled one
            warnings.simplefilter("error", ss.AccuracyWarning)
        for code in python_of(path):
            exec(compile(code, str(path), "exec"), namespace)


@pytest.mark.filterwarnings("error::spark_sparsify.SparsifyWarning")
@pytest.mark.parametrize("needs_spark", [pytest.param(True, marks=pytest.mark.spark, id="spark")])
@pytest.mark.once
def test_the_tutorial_runs_and_labels_the_digits(namespace):
    for language, code in blocks(TUTORIAL.read_text(encoding="utf-8")):
        if language == "python":
            exec(compile(code, str(TUTORIAL), "exec"), namespace)
        else:
            for call in calls_of(code, ["spark-sparsify"], Path.cwd()):
                assert main(call.words[1:]) == 0
    predicted, truth = namespace["predicted"], namespace["truth"]
    accuracy = (predicted.label == truth).mean()
    assert accuracy > 0.85
    assert abs(predicted.attrs["accuracy"] - accuracy) < 3 * predicted.attrs["standard_error"]
    assert namespace["h"].report.engine == "spark"
    assert Path("digits.png").stat().st_size > 10_000


@pytest.mark.system
def test_each_example_of_the_readme_runs_alone_in_a_new_python(tmp_path):
    for code in python_of(README):
        done = subprocess.run([sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr[-3000:]


@pytest.mark.parametrize(("path", "needs_spark"), list(modules()))
def test_docstring_examples_hold(path, namespace):
    name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
    flags = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
    outcome = doctest.testmod(
        importlib.import_module(name), globs=namespace, optionflags=flags, verbose=False
    )
    assert outcome.attempted
    assert not outcome.failed


def test_blocks_are_found_with_their_line_numbers():
    page = "text\n```python\na = 1\n```\n```bash\nls\n```\n- item\n  ```python\n  b = 2\n  ```\n"
    assert blocks(page) == [
        ("python", "\n\na = 1\n"),
        ("bash", "\n" * 5 + "ls\n"),
        ("python", "\n" * 9 + "b = 2\n"),
    ]
