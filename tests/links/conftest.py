import pytest

pytest.register_assert_rewrite("harness", "chromium", "studio", "shaping")

from harness.fixtures import lab  # noqa: E402, F401
