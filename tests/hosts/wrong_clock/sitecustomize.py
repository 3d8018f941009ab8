"""Under libfaketime 0.9.10, Python's own `sleep` fails with EINVAL. A timed wait does not."""

import threading
import time

time.sleep = lambda seconds: threading.Event().wait(seconds)
