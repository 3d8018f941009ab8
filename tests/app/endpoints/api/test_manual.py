"""The examples on the API page run as written."""

import json
import os
import re
import subprocess
from pathlib import Path

PAGE = Path(__file__).parents[4] / "docs" / "api.md"


def test_the_curl_examples(start_stack):
    stack = start_stack(parts=("api",))
    environment = os.environ | {"URL": stack.url, "KEY": stack.admin_key, "no_proxy": "*"}
    examples = re.findall(r"```sh\n(curl .*?)```(?:\n```json\n(.*?)```)?", PAGE.read_text(), re.S)
    assert len(examples) >= 5
    assert any(shown for _, shown in examples)
    for command, shown in examples:
        # No worker runs here, so the example's wait would only be sat out.
        quick = command.replace("wait=10", "wait=0.1")
        done = subprocess.run(["sh", "-c", quick], env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout
        reply = json.loads(done.stdout)
        if shown:
            assert reply == json.loads(shown)
