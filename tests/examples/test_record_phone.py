import json
import re
import subprocess
import sys

import pytest


def test_the_readmes_picture_shows_the_true_changes(pytestconfig, tmp_path):
    def run(*arguments):
        command = [sys.executable, *arguments]
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)

    phone = run(pytestconfig.rootpath / "examples" / "record_phone.py")
    (tmp_path / "phone.csv").write_text(phone.stdout)
    flags = ["--preset", "activity", "--json", "--plot", "changes.svg"]
    events = run("-m", "streamcp", "detect", "phone.csv", *flags).stdout.splitlines()
    truth = [float(time) for time in re.findall(r"from (\S+) s", phone.stderr)[1:]]
    assert [json.loads(event)["time"] for event in events] == pytest.approx(truth, abs=2)
    assert "phone.csv: 4 changes" in (tmp_path / "changes.svg").read_text(encoding="utf-8")
