"""The words with which a job is refused, before any call."""

import pytest

from levelwise import JobError, solve


def refusal_by(disciplines, job):
    events = []
    with pytest.raises(JobError) as caught:
        solve(job, disciplines, on_event=events.append)
    assert not events
    return str(caught.value)
