"""`serve` on a scratch folder, with the simulated ward in it."""

from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

from app.access.keys import create_key
from app.access.principal import Role
from app.cli.demo.shift import Shift
from app.endpoints.web.sessions import issue
from app.runtime.serve import serving
from app.services import Services
from app.settings import load_settings

_WELCOME = """
The hospital is simulated: none of its patients is real, and it is deleted when you stop.

Open it, already signed in:
  {url}/ward/enter?token={token}

Ask the API, with this admin key:
  curl -H "Authorization: Bearer {key}" {url}/v1/patients/sim-04/risk

Ctrl-C stops the demo."""


def run_demo(port: int, wait_for_model: Callable[[], object]) -> None:
    # Invented patients must never reach a real database that the environment happens to name.
    private = {"database_url": None, "redis_url": None, "simulated": True, "key_sign_in": "on"}
    settings = load_settings().model_copy(update=private)
    if "log_level" not in settings.model_fields_set:
        settings = settings.model_copy(update={"log_level": "ERROR"})
    shift = Shift()
    print("Starting a scratch database, to play two simulated wards' last day into.", flush=True)
    print("A first start compiles the model meanwhile, for a quarter of a minute.", flush=True)
    with (
        TemporaryDirectory(prefix="wardwatch-demo-") as folder,
        serving(
            settings,
            Path(folder),
            "127.0.0.1",
            port,
            prepare=shift.catch_up,
            wait_for_model=wait_for_model,
        ) as stack,
        Services(stack.settings) as services,
        shift.running(services),
    ):
        with services.engine.begin() as connection:
            key = create_key(connection, "Demo visitor", Role.ADMIN)
        token = issue(services.engine, "link", key.key_id, timedelta(days=7))
        print(_WELCOME.format(url=stack.url, token=token, key=key.text), flush=True)
        stack.wait()
