"""Mounts the routes of this package."""

from fastapi import FastAPI

from app.endpoints.interop import cds_hooks, feed_routes, fhir_routes, hl7_routes
from app.feeds.site_file import load_site


def install_interop(app: FastAPI) -> None:
    # A mistake in the site file should stop the start, not the first message.
    load_site(app.state.services.settings)
    for module in (fhir_routes, hl7_routes, cds_hooks, feed_routes):
        app.include_router(module.router)
