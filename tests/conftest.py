import pytest
from hypothesis import settings

from tests.helpers import MODELS, SHIFTS, table

settings.register_profile("quick", max_examples=20, deadline=None, derandomize=True, database=None)
settings.load_profile("quick")


@pytest.fixture
def data():
    return table()


@pytest.fixture(params=MODELS)
def kind(request):
    return request.param


@pytest.fixture(params=SHIFTS)
def shift(request):
    return SHIFTS[request.param]
