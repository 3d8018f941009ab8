from sqlalchemy import func, select


def test_a_pooled_connection_that_the_server_ended_costs_nobody_an_error(services):
    def backend():
        with services.autocommit.connect() as connection:
            return connection.scalar(select(func.pg_backend_pid()))

    first = backend()
    assert backend() == first
    with services.engine.connect() as other:
        assert other.scalar(select(func.pg_terminate_backend(first, 60_000)))

    assert backend() != first
