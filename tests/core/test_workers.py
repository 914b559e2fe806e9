import os
import subprocess
import sys
import threading
from pathlib import Path

import psutil
import pytest

from synbench.core.errors import SynbenchError
from synbench.core.workers import in_processes

PARENT = """
import os, time
from synbench.core.workers import in_processes
for _, pid in in_processes(lambda n: time.sleep(n) or os.getpid(), [0, 60], 1, str):
    print(pid, flush=True)
"""


def test_an_item_that_kills_its_worker_is_tried_three_times():
    tries = Path("tries").absolute()

    def work(number):
        if number == 2:
            with tries.open("a") as file:
                file.write("x")
            os._exit(1)
        return number * 10

    done = dict(in_processes(work, [1, 2, 3], 2, lambda number: "lost"))
    assert done == {1: 10, 2: "lost", 3: 30}
    assert tries.read_text() == "xxx"


def test_work_that_cannot_be_sent_is_an_error_and_not_a_lost_item():
    with pytest.raises(SynbenchError, match="jobs=1"):
        list(in_processes(str, [threading.Lock()], 1, str))


def test_no_worker_outlives_a_killed_parent():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", PARENT], **pipes) as parent:
        worker = psutil.Process(int(parent.stdout.readline()))
        parent.kill()
        parent.communicate(timeout=20)  # The worker holds the pipe open while it lives.
    assert not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE
