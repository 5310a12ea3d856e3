"""What the service says of a job."""

from __future__ import annotations

from datetime import datetime
from typing import Literal, TypeAlias

from pydantic import BaseModel, Field

from opsvc.formats.documents.problems import Problem

Status: TypeAlias = Literal["queued", "running", "done", "failed", "cancelled"]


class Progress(BaseModel):
    stage: str
    fraction: float = Field(description="Of this stage, from 0 to 1.")


class Job(BaseModel):
    id: str
    command: str
    status: Status
    progress: Progress
    created: datetime
    expires: datetime | None = Field(None, description="When a finished job is removed.")
    problem: Problem | None = Field(None, description="Why it failed.")
