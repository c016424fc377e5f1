"""The tutorial runs as it is stored, and what its text says of the outputs is so."""

import nbformat
import pytest
from nbclient import NotebookClient

from samples import PROJECT, slow

TUTORIAL = PROJECT / "docs" / "tutorial.ipynb"
SIZE_WARNING = "The errors follow the simulation's size"
WITHOUT_MASSES = """
assert ak.sum(trilepton) == summary["datasets"]["signal"]["trilepton"]
assert {0, 1, 2} <= set(ak.num(solutions).tolist())
assert vetoed["config"]["selection"]["cut"].startswith("(ak.all(")
for edge, true_edge in zip([result["edge"], *result["higher_edges"]], (38.8, 70.6), strict=True):
    assert abs(edge["value"] - true_edge) < 3 * edge["error"]
"""
WITH_MASSES = """
for name, mass in result["masses"].items():
    assert abs(mass["value"] - true[name]) < 3 * np.hypot(mass["stat"], mass["syst"])
assert np.min(result["measurement"]["correlation"]) > 0.7
early, late = (point["masses"]["neutralino1"] for point in outlook["points"])
assert 8 < early["stat"] / late["stat"] < 12 and 1 < early["syst"] / late["syst"] < 8
"""


def test_it_is_stored_without_outputs():
    cells = nbformat.read(TUTORIAL, 4).cells
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.parametrize("masses", [False, slow(True)])
def test_it_runs(tmp_path, masses):
    """The cells with the tag "masses" need the calibrated fit. `make docs` runs those too."""
    notebook = nbformat.read(TUTORIAL, 4)
    notebook.cells.append(nbformat.v4.new_code_cell(WITHOUT_MASSES + WITH_MASSES * masses))
    client = NotebookClient(notebook, skip_cells_with_tag="" if masses else "masses")
    client.execute(cwd=tmp_path)

    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    warnings = [output.text for output in outputs if output.get("name") == "stderr"]
    assert [text.partition(":")[0] for text in warnings] == [SIZE_WARNING] * (1 + masses)
    assert sum("image/png" in output.get("data", ()) for output in outputs) == 3 + 2 * masses
