"""An edit to anything that a kernel is built from must not meet its old machine code."""

import shutil
import subprocess
import sys
from pathlib import Path

import streamcp

ASK = """
import numpy as np
from streamcp.inference.shapes import fit_shape
print(fit_shape(np.zeros((3, 2)), np.ones(2), np.ones(9), 1.0, 0)[1][1])
"""


def test_a_constant_that_is_edited_in_another_file_takes_effect(tmp_path):
    package = tmp_path / "streamcp"
    shutil.copytree(Path(streamcp.__file__).parent, package, ignore=shutil.ignore_patterns("__py*"))

    def answer():
        command = [sys.executable, "-c", ASK]
        return float(subprocess.check_output(command, cwd=tmp_path, text=True))

    assert answer() == 1 - sum(0.5**k for k in range(9))
    assert list(package.rglob("*.nbc")), "nothing was cached"
    predictor = package / "baseline" / "predictor.py"
    predictor.write_text(predictor.read_text().replace("GAINS = 0.5 **", "GAINS = 0.25 **"))
    assert answer() == 1 - sum(0.25**k for k in range(9))
