"""A script that runs a command for as long as its own standard input stays open.

The system closes that pipe however the parent ends, SIGKILL included. The parent writes
"terminate" or "kill" to end the command. If the pipe closes without a word, the parent is gone,
and the command's scratch folder is removed in its stead.
"""

import os
import shutil
import subprocess
import sys
import threading


def main(folder: str, command: list[str]) -> int:
    child = subprocess.Popen(command, cwd=folder, stdin=subprocess.DEVNULL)
    orphaned = threading.Event()

    def obey() -> None:
        while order := os.read(0, 64):
            if order == b"terminate":
                child.terminate()
            else:
                child.kill()
        orphaned.set()
        child.kill()

    threading.Thread(target=obey, daemon=True).start()
    status = child.wait()
    if orphaned.is_set():
        shutil.rmtree(folder, ignore_errors=True)
    return status


if __name__ == "__main__":
    sys.exit(main(sys.argv[1], sys.argv[2:]))
