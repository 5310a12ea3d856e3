"""RFC 9457 problem documents, to and from our exceptions."""

from __future__ import annotations

from dataclasses import asdict
from http import HTTPStatus

from pydantic import BaseModel, Field

from opsvc.errors import InputError, LimitError, Message, OpsvcError, OptionError, WorkLimitError

MEDIA_TYPE = "application/problem+json"
# code → (status, what a client raises); subclasses come before their bases.
CODES: dict[str, tuple[int, type[OpsvcError]]] = {
    "option": (422, OptionError),
    "input": (422, InputError),
    "work": (413, WorkLimitError),
    "limit": (413, LimitError),
    "memory": (413, LimitError),
    "time": (504, LimitError),
    "media-type": (415, InputError),
    "internal": (500, OpsvcError),
    "crash": (500, OpsvcError),
    "token": (401, OpsvcError),
    "origin": (403, OpsvcError),
    "slow-upload": (408, OpsvcError),
    "unfinished": (409, OpsvcError),
    "busy": (503, OpsvcError),
    "unavailable": (503, OpsvcError),
    "no-jobs": (503, OpsvcError),
    "store-full": (507, LimitError),
    "not-found": (404, OpsvcError),
    "method": (405, OpsvcError),
}


class Fault(BaseModel):
    """One of the independent errors; `text` is its line as the file has it."""

    cause: str
    hint: str = ""
    file: str | None = None
    line: int | None = None
    column: int | None = None
    text: str | None = None


class Problem(BaseModel):
    """`file`, `line` and `column` are those of the first of `errors`."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    code: str = Field(description=f"For programs: {', '.join(CODES)}.")
    file: str | None = None
    line: int | None = None
    column: int | None = None
    errors: list[Fault] = []

    @classmethod
    def of(cls, code: str, *messages: Message | str) -> Problem:
        error, status = OpsvcError(*messages), CODES[code][0]
        return cls(
            title=HTTPStatus(status).phrase,
            status=status,
            detail=str(error),
            code=code,
            file=error.file,
            line=error.line,
            column=error.column,
            errors=[Fault.model_validate(asdict(m) | {"text": m.text and m.text[:2000]}) for m in error.messages],
        )

    @classmethod
    def of_error(cls, error: OpsvcError) -> Problem:
        return cls.of(next(code for code, (_, kind) in CODES.items() if isinstance(error, kind)), *error.messages)

    def error(self) -> OpsvcError:
        kind = CODES.get(self.code, (0, OpsvcError))[1]
        return kind(*([Message(**fault.model_dump()) for fault in self.errors] or [Message(self.detail)]))

    def encoded(self) -> bytes:
        return self.model_dump_json(exclude_none=True).encode()
