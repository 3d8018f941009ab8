import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.access import care_for, trail


@pytest.mark.timeout(900)
def test_the_api_does_what_its_openapi_document_says(start_stack, tmp_path):
    stack = start_stack(parts=("api", "worker"))
    client = stack.client()
    care_for(client, stack.services, "0")  # The first id that is generated.
    command = [
        Path(sys.executable).parent / "schemathesis",
        *("--config-file", Path(__file__).with_name("schemathesis.toml"), "--no-color"),
        *("run", f"{stack.url}/openapi.json", "-H", f"Authorization: Bearer {stack.admin_key}"),
    ]
    environment = os.environ | {"NO_PROXY": "127.0.0.1"}

    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)

    assert done.returncode == 0, done.stdout + done.stderr
    operations = sum(map(len, client.get("/openapi.json").json()["paths"].values()))
    assert int(re.search(r"Tested: (\d+)", done.stdout)[1]) == operations - 1
    assert "POST /v1/webhooks" not in {entry.action for entry in trail(stack.services)}
