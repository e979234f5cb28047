"""The notebooks run from top to bottom in a real kernel."""

import os
import sys
from pathlib import Path

import pytest

NOTEBOOKS = Path(__file__).parents[1] / "notebooks"
# A last cell for each, on what its text claims.
CLAIMS = {
    "quick_start": "assert (answers['refined'].label == answers['full graph'].label).mean() > 0.97",
    "ridge_trade_off": "assert all(pd.DataFrame(rows).iloc[:, c].is_monotonic_decreasing for c in (1, 3))",
    "grocery_departments": "assert department.notna().sum() == sales.product_id.nunique()\n"
    "right = quality['right, of those']\n"
    "assert right['together'] > right['by basket'] > right['always the commonest'] + 0.05\n"
    "assert ((by_band.right - by_band.probability).abs() < 0.06).all()",
    "daily_append": "assert len(h.report.batches) == 3\n"
    "assert clusters.groupby([clusters.id % 3, 'cluster']).ngroups == 3",
}


@pytest.mark.system
@pytest.mark.parametrize("path", sorted(NOTEBOOKS.glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook(path, tmp_path):
    import nbclient
    import nbformat

    from spark_sparsify.spark.java import ensure_java

    ensure_java()
    notebook = nbformat.read(path, 4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[path.stem]))
    local = {"PYSPARK_PYTHON": sys.executable, "SPARK_LOCAL_IP": "127.0.0.1"}
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"} | local
    nbclient.NotebookClient(notebook, timeout=600).execute(cwd=str(tmp_path), env=environment)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    plotted = sum("ss.plots." in cell.source for cell in notebook.cells)
    assert sum("image/png" in data for data in shown) == plotted
