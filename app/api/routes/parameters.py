"""Parameters that several routes take."""

from typing import Annotated

from fastapi import Path, Query

from worker.store.events import LARGEST_SEQ

JobId = Annotated[str, Path(alias="id", examples=["5f1c0a9e3b7d2c48"])]
After = Annotated[int, Query(ge=0, le=LARGEST_SEQ, description="The last `seq` that you have.")]
Wait = Annotated[float, Query(ge=0, allow_inf_nan=False, description="Seconds to wait; more than 60 counts as 60.")]
