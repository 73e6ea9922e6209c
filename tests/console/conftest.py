import os
import shutil

import pytest

from tests.console.browser import launched


@pytest.fixture(scope="module")
def browser():
    """Not for the session: while Playwright is open, no other test can call `asyncio.run`."""
    if shutil.which("chromium") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    with launched() as running:
        yield running
