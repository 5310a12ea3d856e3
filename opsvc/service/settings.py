"""The service's settings, from OPSVC_* variables."""

from __future__ import annotations

from pathlib import Path
from typing import Any, Self

from pydantic import ByteSize, Field, SecretStr, ValidationError, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from opsvc.base import limits
from opsvc.base.limits import Cost
from opsvc.errors import OptionError
from opsvc.workers.orders import Caps

PREFIX_PATTERN = r"^(/[A-Za-z0-9_~-][A-Za-z0-9._~-]*)*/?$"
_LEAST_WORKER_GB = 0.5


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="OPSVC_", env_ignore_empty=True, allow_inf_nan=False)

    host: str = Field("127.0.0.1", description="The address to listen on.")
    port: int = Field(8000, ge=0, le=65535, description="The port; 0 takes a free one.")
    token: SecretStr | None = Field(
        None, description="If set, every `/v1` route needs `Authorization: Bearer` with it."
    )
    root_path: str = Field(
        "", pattern=PREFIX_PATTERN, description="The path prefix behind a reverse proxy, as in `/opsvc`."
    )
    cors_origins: str = Field("", description="Origins whose pages may call the service, parted by commas.")
    workers: int = Field(2, ge=1, description="Worker processes. Jobs leave one free, if there are several.")
    queue: int = Field(32, ge=0, description="Requests that may wait for a worker; one more gets 503.")
    queue_timeout: float = Field(600, gt=0, description="Seconds that a request may wait for a worker; then 503.")
    stop_timeout: float = Field(300, ge=0, le=1e6, description="Seconds that running requests get after SIGTERM.")
    timeout: float = Field(300, gt=0, description="Seconds of work for a direct request.")
    job_timeout: float = Field(21600, gt=0, description="Seconds of work for a job.")
    max_work: float = Field(
        limits.DEFAULT_WORK_SECONDS, gt=0, description="Estimated seconds above which a step is refused unstarted."
    )
    max_memory: float = Field(
        limits.DEFAULT_MEMORY_GB,
        gt=0,
        description="GB for each worker: a limit on estimates and, on Linux, a hard cap.",
    )
    max_body: ByteSize = Field(ByteSize(256_000_000), gt=0, description="The largest request body, as in `256MB`.")
    max_answer: ByteSize = Field(ByteSize(1_000_000_000), gt=0, description="The largest answer.")
    data_dir: Path | None = Field(
        None, description="The job store's folder; by default `opsvc` in the user's data directory."
    )
    store_size: ByteSize = Field(
        ByteSize(10_000_000_000), gt=0, description="The most that requests and results take in the store."
    )
    job_ttl: float = Field(604800, gt=0, le=1e9, description="Seconds for which a finished job is kept.")
    max_jobs: int = Field(1000, ge=1, description="Unfinished jobs; one more gets 503.")
    scheduler: str | None = Field(None, description="A Dask scheduler's address, on which jobs then run.")
    cluster_jobs: int = Field(32, ge=1, description="Jobs that are handed to the scheduler at a time.")

    _cluster_memory: float = limits.DEFAULT_MEMORY_GB

    @model_validator(mode="after")
    def _fit_the_container(self) -> Self:
        """Few cores take no worker away: the second one is what answers requests during a long job."""
        given = self.model_fields_set
        self._cluster_memory = self.max_memory
        wanted_gb = self.max_memory if "max_memory" in given else _LEAST_WORKER_GB
        if "workers" not in given and limits.container_memory_gb() < self.workers * wanted_gb:
            self.workers = 1
        if "max_memory" not in given:
            self.max_memory = limits.default_memory_gb(self.workers)
        return self

    def caps(self, seconds: float, *, on_cluster: bool = False) -> Caps:
        memory = self._cluster_memory if on_cluster else self.max_memory
        return Caps(Cost(min(self.max_work, seconds), memory * 1e9), seconds, int(self.max_answer))


def read_settings(**flags: Any) -> Settings:
    try:
        return Settings(**{name: value for name, value in flags.items() if value is not None})
    except ValidationError as error:
        faults = ((str(fault["loc"][0]), fault["msg"].lower()) for fault in error.errors(include_input=False))
        raise OptionError(
            *(f"{'--' + n if flags.get(n) is not None else 'OPSVC_' + n.upper()}: {m}" for n, m in faults)
        ) from None
