import json
import os
import signal
from pathlib import Path

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
# Compiling a PyTensor graph takes up to a minute, and the tests' graphs are too small to repay it.
os.environ.setdefault("PYTENSOR_FLAGS", "mode=FAST_COMPILE")
# A background job starts with Ctrl-C ignored, and the tests of interrupts would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
SHARED = Path(__file__).parents[2] / "shared"


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "reference").is_dir():
        pytest.skip("needs the reference values and data sets in ../shared")
    return SHARED


@pytest.fixture(scope="session")
def reference_densities(shared):
    return json.loads((shared / "reference" / "densities.json").read_text())
