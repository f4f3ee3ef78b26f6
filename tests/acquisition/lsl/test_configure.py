import os
import subprocess
import sys
from pathlib import Path

import pytest

SHOW_SESSION = """
from acquisition import lsl
lsl.configure(local=False)
outlet = lsl.open_marker_outlet("m")
print(outlet.get_info().session_id())
"""


@pytest.mark.parametrize("more", ["", "[tuning]\nOutletBufferReserveMs = 900\n"])
def test_a_users_configuration_holds_beside_our_defaults(tmp_path, more):
    text = Path(os.environ["LSLAPICFG"]).read_text().replace("[lab]", "[lab]\nSessionID = bench7")
    (path := tmp_path / "lsl.cfg").write_text(text + more)
    done = subprocess.run(
        [sys.executable, "-c", SHOW_SESSION],
        env=os.environ | {"LSLAPICFG": str(path)},
        capture_output=True,
        text=True,
        timeout=60,
    )
    assert (done.stdout, done.stderr) == ("bench7\n", "")
