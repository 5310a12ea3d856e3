import os
import re

import pytest
from hypothesis import HealthCheck, settings

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, suppress_health_check=list(HealthCheck), database=None
)
settings.load_profile("seeded")


def pytest_ignore_collect(collection_path, config):
    """The quick tests do not even import a file that is slow throughout, and so need none of its packages."""
    if config.option.markexpr != "not slow" or not collection_path.match("test_*.py"):
        return None
    is_slow = re.search(r"(?m)^pytestmark = .*pytest\.mark\.slow", collection_path.read_text(encoding="utf-8"))
    return True if is_slow else None  # False would overrule --ignore


@pytest.fixture(autouse=True, scope="session")
def _no_settings_of_the_user():
    for name in [name for name in os.environ if name.startswith("OPSVC_")]:
        del os.environ[name]


@pytest.fixture
def rough_level_error(monkeypatch):
    """For property tests of other things, which would spend most of their time looking for wells."""
    monkeypatch.setattr("opsvc.engine.states.wells._TYPICAL_SWEEPS", 10**6)
