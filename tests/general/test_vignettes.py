"""The notebooks' stored outputs are fit to publish. `make vignettes` checks that they are fresh."""

import json
import re

import pytest

from tests.helpers import ROOT

NOTEBOOKS = sorted(ROOT.glob("vignettes/*.ipynb"))
# An absolute path on Unix or Windows, or the file in which a kernel runs a cell.
LOCAL_PATH = re.compile(r"(?<![\w.)/])/[\w.-]+/[\w.-]+|\b[A-Z]:\\\w+\\|ipykernel_\d+")


@pytest.mark.parametrize("notebook", NOTEBOOKS, ids=lambda path: path.stem)
def test_no_stored_output_is_a_raw_warning_or_an_error_or_holds_a_local_path(notebook):
    cells = json.loads(notebook.read_text(encoding="utf-8"))["cells"]
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert outputs
    for output in outputs:
        assert output["output_type"] != "error"
        assert output.get("name") != "stderr"
        lines = output.get("text") or output["data"]["text/plain"]
        assert not LOCAL_PATH.search("".join(lines))
