import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

# The tests fill every core already, and BLAS threads would spin against each other. The workers inherit this.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=25, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


@pytest.fixture(params=["native", "numpy"])
def engine(request):
    return request.param


@pytest.fixture(params=["euler", "heun", "rk4"])
def method(request):
    return request.param


@pytest.fixture(scope="session")
def data():
    if not os.environ.get("SIMRUN_DATA"):
        pytest.skip("SIMRUN_DATA does not name the folder of measured data")
    return Path(os.environ["SIMRUN_DATA"]).absolute()


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
