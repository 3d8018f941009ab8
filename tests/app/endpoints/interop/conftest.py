from contextlib import ExitStack

import pytest

from tests.support.feeds import feed_of


@pytest.fixture(scope="module")
def feed(module_services):
    """The service with no site file."""
    with feed_of(module_services) as running:
        yield running


@pytest.fixture(scope="module")
def feed_with(module_services, tmp_path_factory):
    """Gives the service with a site file of this text, on the same database."""
    feeds = {}
    with ExitStack() as exits:

        def start(site):
            if site not in feeds:
                folder = tmp_path_factory.mktemp("site")
                feeds[site] = exits.enter_context(feed_of(module_services, folder, site))
            return feeds[site]

        yield start
