"""Worker processes, as far as one system can show how they differ on others."""

import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
from support import is_gone, until

from deahc.optimize.calls import evaluator

pytestmark = pytest.mark.slow


def test_a_worker_ends_with_its_parent_where_getppid_never_changes():
    program = """
import os
from deahc.processes import process_pool
def as_on_windows():
    parent = os.getppid()
    os.getppid = lambda: parent
with process_pool(1, as_on_windows) as pool:
    print(os.getpid(), pool.submit(os.getpid).result(), flush=True)
    input()"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", program], **pipes) as command:
        parent, worker = (psutil.Process(int(pid)) for pid in command.stdout.readline().split())
        parent.kill()
    until(lambda: is_gone(worker), 30)


@pytest.mark.filterwarnings("error")
def test_a_pool_closes_cleanly_after_an_error_among_waiting_tasks():
    points = np.array([[-1.0], *[[60.0]] * 20])
    with (
        pytest.raises(ValueError, match="non-negative"),
        evaluator(lambda x: time.sleep(x[0]), (), False, 2) as values_at,
    ):
        values_at(points)
