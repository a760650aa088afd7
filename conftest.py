"""The names that docstring examples use: the RAND data, a model of it, a fit and a folder."""

import matplotlib
import pytest
from statsmodels.datasets import randhie

from anchorstats import CrossProxyAnchorRegression

matplotlib.use("Agg")


@pytest.fixture(scope="session")
def rand():
    return randhie.load_pandas().data


@pytest.fixture(autouse=True, scope="session")
def _example_names(doctest_namespace, rand, tmp_path_factory):
    formula = "np.log1p(mdvis) ~ lncoins + idp + hlthg + hlthf + hlthp | disea | physlm"
    model = CrossProxyAnchorRegression.from_formula(formula, rand)
    folder = tmp_path_factory.mktemp("examples")
    doctest_namespace.update(data=rand, model=model, res=model.fit(lam=5), folder=folder)


def pytest_addoption(parser):
    parser.addoption("--with-r", action="store_true", help="run the tests that need R and rpy2")


def pytest_collection_modifyitems(config, items):
    for item in items:
        if item.name.startswith("anchorstats.r."):
            item.add_marker(pytest.mark.r)
        if item.get_closest_marker("r") and not config.getoption("--with-r"):
            item.add_marker(pytest.mark.skip(reason="needs R: see `make test`"))
