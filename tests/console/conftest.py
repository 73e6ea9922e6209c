import os
import shutil

import pytest

from tests.console.browser import launched


@pytest.fixture(scope="session")
def browser():
    if shutil.which("chromium") is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("chromium is not on PATH")
    with launched() as running:
        yield running
