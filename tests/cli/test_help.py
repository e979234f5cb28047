"""Help loads no numerical library, and the package still offers every name."""

import pickle
import subprocess
import sys

import pytest

import spark_sparsify as ss
from spark_sparsify import choices
from spark_sparsify.api import model, sparsify
from spark_sparsify.learning import losses

PROGRAM = """
import sys
import spark_sparsify as ss
from spark_sparsify.cli.job import launch

assert set(ss.__all__) <= set(dir(ss))
try:
    launch("sparsify", "--help")
except SystemExit:
    print("loaded:", sorted({"numpy", "pandas", "pyarrow", "numba", "pyspark"} & set(sys.modules)))
"""


def test_help_loads_no_numerical_library():
    """The modules of ``cli`` that define flags import the library inside the functions that run."""
    done = subprocess.run([sys.executable, "-c", PROGRAM], capture_output=True, text=True)
    assert "--max-edges" in done.stdout, done.stderr
    assert done.stdout.endswith("loaded: []\n")


def test_every_public_name_is_there_and_no_other():
    found = {name: getattr(ss, name) for name in ss.__all__}
    assert all(pickle.loads(pickle.dumps(value)) is value for value in found.values() if callable(value))
    with pytest.raises(AttributeError, match="has no attribute 'sparsfy'"):
        ss.sparsfy  # noqa: B018


def test_the_choices_are_those_that_exist():
    assert tuple(sparsify.METHODS) == choices.SPARSIFY_METHODS
    assert tuple(model.METHODS) == choices.FIT_METHODS
    assert tuple(losses.LOSSES) == choices.REGRESS_LOSSES
