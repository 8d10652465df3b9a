import os
from pathlib import Path

import pytest

from tests.harness import Service

# Tests run side by side, where idle BLAS threads would spin against each other.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")
# Many servers are started, and each would compile the source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    with Service(tmp_path_factory.mktemp("server")) as service:
        yield service
        assert "Traceback" not in service.log.read_text()


@pytest.fixture(scope="session")
def api(server):
    return server.api


@pytest.fixture(scope="session")
def public():
    if not os.environ.get("ARADMM_TEST_DATA"):
        pytest.skip("set ARADMM_TEST_DATA to the folder of public data sets")
    return Path(os.environ["ARADMM_TEST_DATA"])
