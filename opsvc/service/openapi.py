"""The routes' descriptions. Workers parse the bodies, so FastAPI cannot derive them."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from fastapi import Response
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema

from opsvc.formats.documents import problems
from opsvc.formats.documents.encoding import document_kinds
from opsvc.formats.documents.jobs import Job
from opsvc.formats.documents.problems import Problem
from opsvc.tasks import COMMANDS
from opsvc.workers.orders import NPZ_TYPE
from opsvc.workers.requests import FILE_FIELDS, FILES_FIELDS, request_model

_EXAMPLE = """HAMILTONIAN-SECTION
modes | x | y | el
0.01 |1 KE
0.005 |1 q^2
0.02 |2 KE
0.01 |2 q^2
0.003 |1 q |3 S1&1
0.002 |2 q |3 S1&2
end-hamiltonian-section
"""
_FILE = {"type": "string", "format": "binary"}
_NPZ = {"description": "The .npz.", "content": {NPZ_TYPE: {"schema": _FILE}}}
_FAILURES = {
    401: "The token is missing or wrong.",
    403: "The service has no token, and the calling page is not among OPSVC_CORS_ORIGINS.",
    404: "There is no such job.",
    408: "The upload stalled.",
    409: "The job has not finished.",
    413: "The input, the work or the answer passes a limit.",
    415: "The body is neither JSON nor a multipart form.",
    422: "Bad input, with its file, line and column.",
    500: "The worker died.",
    503: "The service is busy, is stopping, or has no workers; see Retry-After.",
    504: "The work overran its time.",
    507: "The job store is full.",
}


class _ForGenerators(GenerateJsonSchema):
    def get_flattened_anyof(self, schemas: list[JsonSchemaValue]) -> JsonSchemaValue:
        """A generated client that meets a `const`, as in 21 or "auto", tries no other choice. An `enum` is safe."""
        return super().get_flattened_anyof(
            [{"type": "string", "enum": [s["const"]]} if isinstance(s.get("const"), str) else s for s in schemas]
        )


def _reference(name: str) -> dict[str, str]:
    return {"$ref": f"#/components/schemas/{name}"}


def _failures(*statuses: int) -> dict[int, Any]:
    content = {problems.MEDIA_TYPE: {"schema": _reference("Problem")}}
    return {status: {"description": _FAILURES[status], "content": content} for status in statuses}


def _documents(formats: Sequence[str]) -> dict[str, Any]:
    schemas = [_reference(document_kinds()[name].model.__name__) for name in formats]
    content: dict[str, Any] = {"application/json": {"schema": schemas[0] if len(schemas) == 1 else {"oneOf": schemas}}}
    if "opsvc.mctdh" in formats:
        content |= {NPZ_TYPE: {"schema": _FILE}, "text/plain": {"schema": {"type": "string"}}}
    return {"description": "The document; or the .npz, or the bare .op, where asked for.", "content": content}


def _job(description: str) -> dict[str, Any]:
    return {"description": description, "content": {"application/json": {"schema": _reference("Job")}}}


def _form(command: str) -> dict[str, Any]:
    """The JSON request's fields as a form has them: files for texts, and NAME=VALUE repeated for maps."""
    fields = request_model(command).model_json_schema(schema_generator=_ForGenerators)["properties"]
    for name, schema in fields.items():
        kind: Any
        if name in FILES_FIELDS:
            kind = {"type": "array", "items": _FILE}
        elif name in request_model(command).maps():
            kind = {"type": "array", "items": {"type": "string"}}
        elif name in FILE_FIELDS:
            kind = _FILE
        else:  # a form has no null
            kinds = [choice for choice in schema.get("anyOf", [schema]) if choice.get("type") != "null"]
            kind = kinds[0] if len(kinds) == 1 else {"anyOf": kinds}
        fields[name] = kind | {"description": schema["description"]}
    return {"type": "object", "properties": fields, "additionalProperties": False}


def computation(command: str) -> dict[str, Any]:
    example = {"op": _EXAMPLE, "points": 5} | dict(COMMANDS[command].example)
    if COMMANDS[command].takes_other:
        example["other"] = _EXAMPLE.replace("0.003", "0.004")
    content = {
        "application/json": {"schema": _reference(request_model(command).__name__), "example": example},
        "multipart/form-data": {"schema": _form(command)},
    }
    prefer = {
        "name": "Prefer",
        "in": "header",
        "description": "respond-async makes it a job.",
        "schema": {"type": "string"},
    }
    accepted = _job("With Prefer: respond-async, the job, once it is on disk. Location is its address.")
    return {
        "operation_id": command,
        "summary": COMMANDS[command].purpose,
        "response_class": Response,
        "responses": {200: _documents(COMMANDS[command].answers), 202: accepted}
        | _failures(401, 403, 408, 413, 415, 422, 500, 503, 504, 507),
        "openapi_extra": {"requestBody": {"required": True, "content": content}, "parameters": [prefer]},
    }


def convert_to_npz() -> dict[str, Any]:
    route = computation("convert")
    route["responses"][200] = _NPZ
    route["openapi_extra"]["requestBody"]["content"]["application/json"]["example"]["to"] = "npz"
    return route | {"operation_id": "convert_npz", "summary": "Convert with to=npz, and answer the file"}


def job(name: str, summary: str) -> dict[str, Any]:
    responses = {200: _job("The job.")} | _failures(401, 403, 404, 422, 507)
    return {"operation_id": name, "summary": summary, "response_class": Response, "responses": responses}


def health() -> dict[str, Any]:
    return {"operation_id": "health", "summary": "Whether the service can work", "responses": _failures(503)}


def job_result() -> dict[str, Any]:
    responses = {200: _documents(list(document_kinds()))} | _failures(401, 403, 404, 409, 413, 415, 422, 500, 504, 507)
    return job("job_result", "What the direct call would have answered") | {"responses": responses}


def job_result_npz() -> dict[str, Any]:
    route = job_result()
    route["responses"][200] = _NPZ
    route["responses"][404]["description"] = "There is no such job, or its result is not an .npz."
    return route | {"operation_id": "job_result_npz", "summary": "The .npz that a job has made"}


def schemas() -> dict[str, Any]:
    models: list[Any] = [
        *(kind.model for kind in document_kinds().values()),
        *map(request_model, COMMANDS),
        Problem,
        Job,
    ]
    _, schema = models_json_schema(
        [(model, "validation") for model in models],
        ref_template="#/components/schemas/{model}",
        schema_generator=_ForGenerators,
    )
    return dict(schema["$defs"])
