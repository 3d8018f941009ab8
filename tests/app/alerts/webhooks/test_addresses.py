"""The address check alone, with a made-up resolver: nothing here opens a socket."""

import pytest

from app.alerts.webhooks.addresses import parse_url, permitted_addresses
from model.errors import InputError

NAMES = {
    "pager.example": ["93.184.216.34", "2606:2800:220:1::1"],
    "inside.example": ["10.2.3.4"],
    "mixed.example": ["93.184.216.34", "192.168.0.9"],
}


def check(url, allowed=()):
    return permitted_addresses(parse_url(url), allowed, NAMES.__getitem__)


@pytest.mark.parametrize(
    "host",
    """127.0.0.1 127.1 2130706433 0x7f000001 0.0.0.0 localhost LOCALHOST. app.localhost 10.0.0.1
    172.16.5.5 192.168.1.1 169.254.10.10 100.64.0.1 192.0.0.8 198.18.0.1 224.0.0.1 255.255.255.255
    [::1] [::] [fe80::1] [fd00::1] [fec0::1] [ff02::1] [::ffff:10.0.0.1] [::10.0.0.1]
    [64:ff9b::a00:1] [2002:a00:1::] inside.example mixed.example""".split(),  # noqa: SIM905
)
def test_a_host_that_is_not_public_is_refused_and_the_setting_is_named(host):
    with pytest.raises(InputError, match=r"private or loopback.*WEBHOOK_ALLOWED_HOSTS"):
        check(f"https://{host}/hook")


def test_a_public_host_gives_the_addresses_that_were_checked():
    assert check("https://pager.example:8443/hook") == NAMES["pager.example"]
    assert check("http://93.184.216.34/") == ["93.184.216.34"]


def test_listing_a_host_admits_that_host_and_no_other():
    assert check("http://Inside.example:9000/", [" INSIDE.example"]) == ["10.2.3.4"]
    for url in ("https://mixed.example/", "https://10.2.3.4/"):
        with pytest.raises(InputError, match="private"):
            check(url, ["inside.example", "example"])


@pytest.mark.parametrize(
    "url",
    [
        "",
        "pager.example/hook",
        "ftp://pager.example/",
        "https:///hook",
        "https://pager.example:99999/",
        "https://pager..example/",
        "https://pager.example/\r\nX: y",
        "https://pager.example@inside.example/",
    ],
)
def test_what_is_not_a_plain_web_address_is_refused(url):
    with pytest.raises(InputError, match=r"^url: "):
        parse_url(url)
