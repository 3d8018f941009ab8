"""In a fresh interpreter, since one that has loaded TensorFlow does not fork."""

import subprocess
import sys
import time

import psutil

from model.prediction.batch import LEAST_STAYS_TO_FORK

PRELUDE = (
    "import os, time; from model.prediction.batch import for_each_stay; parent = os.getpid()\n"
)
ITEMS = f"range({LEAST_STAYS_TO_FORK})"


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_a_large_batch_runs_in_other_processes_and_keeps_its_order():
    script = PRELUDE + (
        f"results = for_each_stay(lambda item: (item, os.getpid()), {ITEMS}, '', True)\n"
        f"assert [item for item, _ in results] == list({ITEMS})\n"
        "assert results[-1][1] != parent"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


def test_workers_end_when_the_command_is_killed():
    script = PRELUDE + (
        "def work(_):\n"
        "    if os.getpid() != parent:\n"
        "        print('working', flush=True)\n"
        "        time.sleep(120)\n"
        f"for_each_stay(work, {ITEMS}, '', True)"
    )
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as command:
        command.stdout.readline()
        workers = psutil.Process(command.pid).children()
        command.kill()
    deadline = time.monotonic() + 60
    while not all(map(has_ended, workers)) and time.monotonic() < deadline:
        time.sleep(0.1)
    assert workers
    assert all(map(has_ended, workers))


def test_work_that_fills_memory_in_place_is_not_forked():
    script = PRELUDE + f"seen = []; for_each_stay(seen.append, {ITEMS}, '')\n"
    subprocess.run([sys.executable, "-c", f"{script}assert sorted(seen) == [*{ITEMS}]"], check=True)


def test_blas_has_one_thread_while_the_pool_works_and_its_own_afterwards():
    script = PRELUDE + (
        "from threadpoolctl import ThreadpoolController\n"
        "blas = ThreadpoolController().select(user_api='blas')\n"
        "def threads(_=None): return {library['num_threads'] for library in blas.info()}\n"
        "blas.limit(limits=2)\n"
        "assert for_each_stay(threads, range(3), '') == [{1}] * 3\n"
        "assert threads() == {2}"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
