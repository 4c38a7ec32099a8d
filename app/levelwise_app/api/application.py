"""Puts the routes, the guards and the pages together."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from levelwise_app import dashboard
from levelwise_app.api.access import Access
from levelwise_app.api.backend import Backend
from levelwise_app.api.metrics import Metered, metrics_of
from levelwise_app.api.openapi import INTRODUCTION, complete_openapi, refusals
from levelwise_app.api.problems import add_problem_handlers
from levelwise_app.api.routes import disciplines, events, files, jobs, service, views
from levelwise_app.api.routes.parameters import BlanksDropped


def create_app(backend: Backend) -> FastAPI:
    app = FastAPIOffline(
        title="levelwise",
        version=version("levelwise"),
        description=INTRODUCTION,
        redoc_url=None,
        static_url="/docs/files",
        # Swagger UI would otherwise send our address to its maker's validator.
        swagger_ui_parameters={"validatorUrl": None},
        generate_unique_id_function=lambda route: route.name,
        responses=refusals(401, 403, 422, 503),
        lifespan=backend.running,
    )
    app.state.backend, app.state.metrics = backend, metrics_of(backend)
    for routes in (disciplines, jobs, views, files, events, service):
        app.include_router(routes.router)
    dashboard.mount(app)
    complete_openapi(app)
    add_problem_handlers(app)
    app.add_middleware(BlanksDropped)
    app.add_middleware(Access, settings=backend.settings)
    app.add_middleware(Metered, registry=app.state.metrics)
    return app
