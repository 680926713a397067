"""The OpenAPI description, made from the very types that the API reads and writes."""

from collections.abc import Callable, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple, get_type_hints

import msgspec

from consumers.web.parameters import Parameters
from streamer.report.views import Problem

_REFUSALS = {
    400: "A parameter is wrong, or the body is not JSON",
    401: "It needs a reviewer's token: to write where there are reviewers, and to read with --private",
    403: "The request comes from another site's page, or the service has no reviewers and is not on loopback",
    404: "There is no such star, curve, event or population",
    409: "Someone has changed one of the fields meanwhile; `standing` is the verdict as it now is",
    413: "The body is too large",
    422: "The body cannot be used; for a curve, `reason` is the word that the rejects topic would give",
    503: "The worker that may have it does not answer, or Kafka has not taken the verdict",
}
_ABOUT = (
    "Any worker answers for all. If one of the others does not answer, `missing` and the header Foldwatch-Missing say "
    "which part is left out. Every score is lower for odder curves. Only a verdict changes anything."
)


class Operation(NamedTuple):
    """`answer` takes an inquiry, the parameters, the bytes of any `body`, and the reviewer's name if it `writes`.

    Its docstring is the summary.
    """

    path: str
    answer: Callable[..., Any]
    method: str = "get"
    body: type | None = None
    refusals: tuple[int, ...] = (400,)
    writes: bool = False

    @property
    def parameters(self) -> type[Parameters]:
        return list(get_type_hints(self.answer).values())[1]

    @property
    def result(self) -> Any:
        return get_type_hints(self.answer)["return"]


def describe(operations: Sequence[Operation]) -> dict[str, Any]:
    types = list(dict.fromkeys([Problem, *(kind for o in operations for kind in (o.result, o.body) if kind)]))
    schemas, components = msgspec.json.schema_components(types, ref_template="#/components/schemas/{name}")
    content = {kind: _content(schema) for kind, schema in zip(types, schemas, strict=True)}
    paths: dict[str, dict[str, Any]] = {}
    for operation in operations:
        codes = sorted([401, *operation.refusals])
        refusals = {str(code): {"description": _REFUSALS[code], **content[Problem]} for code in codes}
        described: dict[str, Any] = {
            "operationId": operation.answer.__name__,
            "summary": operation.answer.__doc__ or "",
            "parameters": _parameters(operation.parameters),
            "responses": {"200": {"description": "The answer", **content[operation.result]}, **refusals},
        }
        if operation.body:
            described["requestBody"] = {"required": True, **content[operation.body]}
        if operation.writes:
            described["security"] = [{"reviewer": []}]
        paths.setdefault(operation.path, {})[operation.method] = described
    return {
        "openapi": "3.1.0",
        "info": {"title": "Foldwatch", "version": version("foldwatch"), "description": _ABOUT},
        "security": [{}, {"reviewer": []}],
        "paths": paths,
        "components": {"schemas": components, "securitySchemes": {"reviewer": {"type": "http", "scheme": "bearer"}}},
    }


def _parameters(kind: type[Parameters]) -> list[dict[str, Any]]:
    schema = msgspec.json.schema(kind)["$defs"][kind.__name__]
    return [
        {
            "name": name,
            "in": "query",
            "required": name in schema["required"],
            "description": field.pop("description"),
            "schema": field["anyOf"][0] if "anyOf" in field else field,  # a query has no null
        }
        for name, field in schema["properties"].items()
    ]


def _content(schema: dict[str, Any]) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}
