import sys

import pytest

# These run the daemon on ptys, which Windows lacks.
collect_ignore_glob = [] if sys.platform == "linux" else ["test_live_*.py"]


@pytest.fixture
def rig(tmp_path):
    from tests.daq.rig import Rig

    rig = Rig(tmp_path)
    yield rig
    rig.close()
