import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# Seeded, and with no deadline: an example that has to compile a kernel first is slow once.
settings.register_profile(
    "volmon", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("volmon")

# These files take longest. They go first, so that no worker is still busy with one when the others have finished.
LONGEST = ("test_contract.py", "test_recipes.py", "test_docs.py", "test_install.py", "test_real_", "test_failover.py")


def pytest_collection_modifyitems(items):
    items.sort(key=lambda item: not item.path.name.startswith(LONGEST))


@pytest.fixture(scope="session")
def data():
    """The folder of real market data, which is read in place because its licences do not let it ship."""
    folder = os.environ.get("VOLMON_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        (pytest.fail if os.environ.get("CI") else pytest.skip)("VOLMON_TEST_DATA does not name a folder of market data")
    return Path(folder)


@pytest.fixture
async def page(request):
    """A browser's page; see `tests.browser`. It is Chromium's, unless the test gives an engine."""
    from tests.browser import browser_page

    async with browser_page(engine=getattr(request, "param", "chromium")) as opened:
        yield opened
