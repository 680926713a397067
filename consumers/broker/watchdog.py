"""`watchdog.py FOLDER [COMMAND...]` runs the command for as long as its own standard input stays open.

The system closes that pipe however the parent ends. The command is then killed, and the folder, unless it is "",
removed. The watchdog prints the command's process id, takes the orders "terminate" and "kill", and ends when it does.
"""

import os
import shutil
import subprocess
import sys
import threading


def watch(litter: str, *command: str) -> None:
    child = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=sys.stderr) if command else None
    orphaned = threading.Event()

    def end_with(child: subprocess.Popen[bytes]) -> None:
        status = child.wait()
        if not orphaned.is_set():
            os._exit(status if status >= 0 else 128 - status)

    try:
        if child:
            print(child.pid, flush=True)
            threading.Thread(target=end_with, args=[child]).start()
        for order in sys.stdin:
            getattr(child, order.strip())()
    finally:
        orphaned.set()
        if child:
            child.kill()
            child.wait()
        if litter:
            shutil.rmtree(litter, ignore_errors=True)


if __name__ == "__main__":
    watch(*sys.argv[1:])
