"""Tasks run on all cores, in forks where that is safe."""

import multiprocessing
import os
import signal
import sys
import threading

import pytest

from app.core.errors import Invalid
from app.library import tasks
from app.library.forking import can_fork
from app.library.tasks import run_tasks

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")


@pytest.fixture
def on_each_core(monkeypatch):
    """Runs a task on each of three cores, all at once."""
    monkeypatch.setattr(tasks, "usable_cores", lambda: 3)
    meeting = multiprocessing.get_context("fork").Barrier(3, timeout=600)

    def run(task):
        return run_tasks([lambda: (meeting.wait(), task())[1]] * 3, lambda: None)

    return run


def test_each_core_has_a_process_and_none_is_left(on_each_core):
    before, processes = multiprocessing.active_children(), on_each_core(os.getpid)
    assert (len(set(processes)), os.getpid() in processes) == (3, True)
    assert multiprocessing.active_children() == before


def test_a_refusal_in_a_fork_is_raised_here(on_each_core):
    def refuse(parent=os.getpid()):  # noqa: B008
        if os.getpid() != parent:
            raise Invalid("invalid_request", "No.")

    with pytest.raises(Invalid) as caught:
        on_each_core(refuse)
    assert (caught.value.code, caught.value.detail) == ("invalid_request", "No.")


def test_a_fork_that_is_killed_is_an_error(on_each_core):
    parent = os.getpid()
    with pytest.raises(ChildProcessError, match="was killed"):
        on_each_core(lambda: os.getpid() == parent or os.kill(os.getpid(), signal.SIGKILL))


def test_there_is_no_fork_while_another_thread_is_in_the_library():
    started, released = threading.Event(), threading.Event()
    thread = threading.Thread(target=run_tasks, args=([lambda: (started.set(), released.wait())], lambda: None))
    thread.start()
    started.wait()
    meanwhile = can_fork()
    released.set()
    thread.join()
    assert (meanwhile, can_fork()) == (False, True)


@pytest.fixture(autouse=True)
def without_earlier_threads():
    """After an error, they are left to end by themselves."""
    for thread in threading.enumerate():
        if thread.name == "spn-fit":
            thread.join()
