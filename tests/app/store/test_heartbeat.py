"""A host that starts again forgets its own workers, and nobody else's."""

from unittest.mock import patch

from app.store.heartbeat import beat, forget, is_alive


def on(host):
    return patch("socket.gethostname", return_value=host)


def test_a_host_forgets_only_its_own_beat(services):
    redis = services.redis
    for host in ("first", "second"):
        with on(host):
            beat(redis, "worker")
    with on("first"):
        forget(redis, "worker")
    assert [is_alive(redis, "worker", h) for h in ("first", "second", None)] == [False, True, True]
    with on("second"):
        forget(redis, "worker")
    assert not is_alive(redis, "worker")
