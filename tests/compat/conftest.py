import pytest

pytest.register_assert_rewrite("harness")

from harness.fixtures import lab  # noqa: E402, F401
from recording import RELEASES  # noqa: E402


@pytest.fixture(params=sorted(RELEASES.iterdir()), ids=lambda folder: folder.name)
def release(request):
    """The folder of each recorded release in turn."""
    return request.param
