"""A webhook receiver that keeps what it is sent."""

import json
import threading
from contextlib import contextmanager
from dataclasses import dataclass
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer


@dataclass
class Call:
    path: str
    headers: dict
    body: bytes

    @property
    def event(self):
        return json.loads(self.body)


class Receiver(ThreadingHTTPServer):
    """Answers with each of `statuses` in turn, then 204. Clearing `answering` makes it hang."""

    request_queue_size = 128  # The default of 5 drops connections when several senders burst.

    def __init__(self, statuses, host):
        super().__init__((host, 0), _Handler)
        self.statuses = list(statuses)
        self.calls = []
        self.answering = threading.Event()
        self.answering.set()
        self.url = f"http://{host}:{self.server_port}/hook"

    def about(self, patient_id):
        return [call for call in self.calls if call.event["data"]["patient_id"] == patient_id]

    def handle_error(self, request, client_address):
        """A sender that gave up is not worth a traceback."""


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = self.rfile.read(int(self.headers.get("content-length", 0)))
        headers = {name.lower(): value for name, value in self.headers.items()}
        self.server.calls.append(Call(self.path, headers, body))
        self.server.answering.wait()
        self.send_response(self.server.statuses.pop(0) if self.server.statuses else 204)
        self.send_header("location", "/elsewhere")
        self.end_headers()

    do_GET = do_POST

    def log_message(self, *_):
        pass


@contextmanager
def receiving(*statuses, tls=None, host="127.0.0.1"):
    receiver = Receiver(statuses, host)
    if tls:
        receiver.socket = tls.wrap_socket(receiver.socket, server_side=True)
    threading.Thread(target=receiver.serve_forever, args=(0.02,), daemon=True).start()
    try:
        yield receiver
    finally:
        receiver.answering.set()
        receiver.shutdown()
        receiver.server_close()
