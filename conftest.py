"""Options for the tests and for the docstrings' examples, which get no names from here."""

import gc

import matplotlib
import pytest
from statsmodels.datasets import randhie

matplotlib.use("Agg")
# With so many libraries loaded, Python's frequent collections take a twentieth of the time.
gc.set_threshold(50_000)


@pytest.fixture(scope="session")
def rand():
    return randhie.load_pandas().data


@pytest.fixture(autouse=True)
def _examples_write_to_a_spare_folder(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))


def pytest_addoption(parser):
    parser.addoption("--with-r", action="store_true", help="run the tests that need R and rpy2")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.name.startswith("anchorstats.r."):
            item.add_marker(pytest.mark.r)
        if item.get_closest_marker("r") and not config.getoption("--with-r"):
            item.add_marker(pytest.mark.skip(reason="needs R: see `make test`"))
