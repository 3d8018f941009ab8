"""One JSON object a line on standard error, with no patient data and no keys in it.

Wardwatch's own events are constant text with internal ids. The danger is other people's text:
an exception quotes the value that it choked on, a driver quotes the row, an access log quotes
the URL. So an exception is logged as its type and frames, and a library's message as its
template with only the numbers filled in.
"""

import logging
import os
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Mapping
from typing import Any

import structlog
from structlog.typing import EventDict, WrappedLogger

# Their messages are URLs and SQL parameters, at any level.
SILENCED = ("uvicorn.access", "sqlalchemy.engine", "httpx", "httpcore", "python_multipart")
# Chatty about every step, task or request.
WARNINGS_ONLY = (
    "alembic",
    "celery",
    "kombu",
    "amqp",
    "numba",
    "psycopg",
    "sse_starlette",
    "asyncio",
)

_PLACEHOLDER = re.compile(r"%(?:\((\w+)\))?[-#0 +.\d]*[a-zA-Z]")
_WITHHELD = "*"


def configure_logging(level: str = "INFO") -> None:
    """Send this process's logs, its libraries' included, through the same filter."""
    stamp: list[structlog.typing.Processor] = [
        structlog.stdlib.add_log_level,
        structlog.processors.TimeStamper(fmt="iso", key="time"),
    ]
    structlog.configure(
        processors=[
            *stamp,
            _describe_exception,
            structlog.stdlib.ProcessorFormatter.wrap_for_formatter,
        ],
        logger_factory=structlog.stdlib.LoggerFactory(),
        wrapper_class=structlog.make_filtering_bound_logger(level),
    )
    handler = _LibraryHandler(sys.stderr)
    handler.setFormatter(
        structlog.stdlib.ProcessorFormatter(
            foreign_pre_chain=[*stamp, _describe_exception],
            processors=[
                _add_origin,
                structlog.stdlib.ProcessorFormatter.remove_processors_meta,
                structlog.processors.JSONRenderer(default=lambda value: type(value).__name__),
            ],
        )
    )
    logging.basicConfig(handlers=[handler], level=level.upper(), force=True)
    for name in SILENCED:
        logging.getLogger(name).setLevel(logging.CRITICAL + 1)
    for name in WARNINGS_ONLY:
        logging.getLogger(name).setLevel(logging.WARNING)
    warnings.showwarning = _log_warning
    log = structlog.get_logger()
    threading.excepthook = lambda death: log.error("thread_died", exc_info=death.exc_value)
    sys.excepthook = lambda _, error, __: log.error("process_died", exc_info=error)
    sys.unraisablehook = lambda lost: log.error("exception_ignored", exc_info=lost.exc_value)


def describe(error: BaseException) -> list[dict[str, Any]]:
    """An exception and its causes, outermost first, without their messages."""
    chain: list[BaseException] = []
    pending = [error]
    while pending:
        link = pending.pop()
        if any(link is seen for seen in chain):
            continue
        chain.append(link)
        if cause := link.__cause__ or (None if link.__suppress_context__ else link.__context__):
            pending.append(cause)
        if isinstance(link, BaseExceptionGroup):
            pending.extend(link.exceptions)
    return [_describe_one(link) for link in chain]


def _describe_one(error: BaseException) -> dict[str, Any]:
    described: dict[str, Any] = {"type": f"{type(error).__module__}.{type(error).__qualname__}"}
    if sqlstate := getattr(error, "sqlstate", None):
        described["sqlstate"] = sqlstate
    if isinstance(error, OSError) and isinstance(error.errno, int) and error.errno > 0:
        described["os_error"] = os.strerror(error.errno)
    described["frames"] = [
        f"{frame.f_globals.get('__name__')}:{line} {frame.f_code.co_name}"
        for frame, line in traceback.walk_tb(error.__traceback__)
    ]
    return described


def _describe_exception(_: WrappedLogger, __: str, event: EventDict) -> EventDict:
    error = event.pop("exc_info", None)
    if isinstance(error, tuple):
        error = error[1]
    elif error and not isinstance(error, BaseException):
        error = sys.exception()
    if error:
        event["exception"] = describe(error)
    return event


def _add_origin(_: WrappedLogger, __: str, event: EventDict) -> EventDict:
    record = event["_record"]
    return {**event, "logger": record.name, "pid": record.process}


class _LibraryHandler(logging.StreamHandler):
    """Strips a library's record before it is formatted."""

    def emit(self, record: logging.LogRecord) -> None:
        if not hasattr(record, "_logger"):  # which structlog sets on its own records
            record = logging.makeLogRecord(record.__dict__)
            if isinstance(record.msg, BaseException):
                record.exc_info = (type(record.msg), record.msg, record.msg.__traceback__)
            record.msg, record.args = _template_with_numbers(record), None
        super().emit(record)


def _template_with_numbers(record: logging.LogRecord) -> str:
    if not isinstance(record.msg, str):
        return type(record.msg).__name__
    named = record.args if isinstance(record.args, Mapping) else {}
    positional = iter(record.args if isinstance(record.args, tuple) else ())

    def fill(placeholder: re.Match[str]) -> str:
        value = named.get(placeholder[1]) if placeholder[1] else next(positional, None)
        return str(value) if isinstance(value, int | float) else _WITHHELD

    # Later lines are where asyncio and uvicorn paste tracebacks and the repr of objects.
    template = record.msg.strip().partition("\n")[0]
    if record.name == "asyncio":  # It writes a failed callback's arguments into the first, too.
        template = template.partition("(")[0]
    return _PLACEHOLDER.sub(fill, template)


def _log_warning(
    message: object, category: type[Warning], filename: str, lineno: int, *_: Any, **__: Any
) -> None:
    structlog.get_logger().warning(
        "python_warning", category=category.__name__, where=f"{filename}:{lineno}"
    )
