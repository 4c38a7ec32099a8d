"""Parameters that several routes take."""

import re
from typing import Annotated

from fastapi import Path, Query
from starlette.types import ASGIApp, Receive, Scope, Send

from levelwise_worker.store.events import LARGEST_SEQ

LARGEST_DESIGN = 2**21 - 1

JobId = Annotated[str, Path(alias="id", examples=["5f1c0a9e3b7d2c48"])]
After = Annotated[int, Query(ge=0, le=LARGEST_SEQ, description="The last `seq` that you have.")]
OfDesign = Annotated[int | None, Query(ge=0, le=LARGEST_DESIGN, description="In a study, this design alone.")]
Wait = Annotated[float, Query(ge=0, allow_inf_nan=False, description="Seconds to wait; more than 60 counts as 60.")]

_BLANK = re.compile(rb"(^|&)\w+=(?=&|$)")


class BlanksDropped:
    """`?after=` means no `after`: HTTP libraries and shell scripts send that for a value that is not set."""

    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if query := scope.get("query_string"):
            scope["query_string"] = _BLANK.sub(b"", query)
        await self._app(scope, receive, send)
