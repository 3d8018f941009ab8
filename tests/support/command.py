"""Running `wardwatch` in this process, through its real entry point."""

import contextlib
import io
from dataclasses import dataclass
from unittest import mock

from app.cli.main import main


@dataclass(frozen=True)
class Run:
    status: int
    out: str
    err: str


def wardwatch(*arguments):
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch("sys.argv", ["wardwatch", *map(str, arguments)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as stop:
            status = stop.code
    return Run(status, out.getvalue(), err.getvalue())
