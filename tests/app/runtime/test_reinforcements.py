import sys

from app.runtime import reinforcements
from app.runtime.reinforcements import FAR_BEHIND, Reinforcements
from app.runtime.supervisor import Child, Supervisor
from app.store.queue import BACKLOG, NEWS


def sleeper():
    return Child("worker", [sys.executable, "-c", "import time; time.sleep(60)"])


def test_workers_are_added_while_scores_are_far_behind_and_then_stopped(services, monkeypatch):
    queue = services.queue
    with Supervisor() as supervisor:
        further = Reinforcements(supervisor, sleeper, 2)
        queue.add(NEWS, dict.fromkeys(range(FAR_BEHIND - 1), 0))
        further.adjust(queue)
        assert supervisor.children == []

        queue.add(BACKLOG, {FAR_BEHIND: 0})
        for _ in range(2):
            further.adjust(queue)
        added = list(supervisor.children)
        assert [child.process.poll() for child in added] == [None, None]

        queue.take(FAR_BEHIND)
        further.adjust(queue)
        assert supervisor.children == added
        monkeypatch.setattr(reinforcements, "_QUIET_SECONDS", 0)
        further.adjust(queue)
        assert supervisor.children == []
        assert all(child.process.poll() is not None for child in added)
