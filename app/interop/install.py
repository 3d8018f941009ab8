"""Mounts the routes of this package."""

from fastapi import FastAPI

from app.ingest.site import load_site
from app.interop import cds_hooks, feed_routes, fhir_routes, hl7_routes


def install_interop(app: FastAPI) -> None:
    # A mistake in the site file should stop the start, not the first message.
    load_site(app.state.services.settings)
    for module in (fhir_routes, hl7_routes, cds_hooks, feed_routes):
        app.include_router(module.router)
