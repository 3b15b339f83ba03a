"""The OpenAPI description, made from the routes and their records."""

import inspect
from functools import cache
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import JsonSchemaMode
from pydantic_core import to_json

from stream_risk.schema.outputs.web import Failure, Query
from stream_risk.streaming.feeds.description import portable
from stream_risk.web.routing import JSON, MAX_BODY_BYTES, Route, Routes

_INFO = {
    "title": "stream-risk",
    "version": "1",
    "description": "Live VaR, limits and alerts. Any worker answers for every book.",
}
_ALWAYS = {
    400: "A parameter or the body is refused.",
    403: "The request is from another site or machine, or the caller lacks the role.",
}
_GUARDED = {
    401: "The token is missing or wrong.",
    503: "There is no current answer, or Kafka did not confirm a change.",
}
_WITH_BODY = {
    408: "The body came too slowly.",
    413: f"The body is over {MAX_BODY_BYTES:,} bytes.",
    415: f"The body is not {JSON}.",
}

_Json = dict[str, Any]


def declare(routes: Routes) -> None:
    serialised = cache(lambda: to_json(_document(routes)))

    @routes.add("GET", "/openapi.json", gives=_Json, role="anyone", books="none")
    async def get_openapi(_: Query) -> bytes:
        """This description."""
        return serialised()


def _document(routes: Routes) -> Any:
    kinds: list[tuple[Any, JsonSchemaMode]] = [(Failure, "serialization")]
    kinds += [(route.gives, "serialization") for route in routes]
    kinds += [(route.body, "validation") for route in routes if route.body is not None]
    schemas, shared = TypeAdapter.json_schemas(
        [(kind, mode, TypeAdapter(kind)) for kind, mode in kinds],
        ref_template="#/components/schemas/{model}",
    )
    paths: dict[str, _Json] = {}
    for route in routes:
        paths.setdefault(route.path, {})[route.method.lower()] = _operation(route, schemas)
    tokens = {
        "read": "A user's token, the read token or the write token, if the worker has any.",
        "write": "A token with the role in `x-role`. The write token is a risk manager's.",
    }
    schemes = {
        name: {"type": "http", "scheme": "bearer", "description": text}
        for name, text in tokens.items()
    }
    components = {"schemas": shared["$defs"], "securitySchemes": schemes}
    return portable({"openapi": "3.1.0", "info": _INFO, "paths": paths, "components": components})


def _operation(route: Route, schemas: dict[tuple[Any, JsonSchemaMode], _Json]) -> _Json:
    summary, _, description = (inspect.getdoc(route.answer) or "").partition("\n\n")
    is_open, answer = route.role == "anyone", schemas[route.gives, "serialization"]
    content = {route.media_type: {"schema": answer}}
    failure = {JSON: {"schema": schemas[Failure, "serialization"]}}
    statuses = _ALWAYS | ({} if is_open else _GUARDED) | (_WITH_BODY if route.body else {})
    responses = {"200": {"description": "The answer.", "content": content}}
    for status, meaning in sorted({**statuses, **route.statuses}.items()):
        answers = status < 400 or (is_open and status in route.statuses)
        responses[str(status)] = {
            "description": meaning,
            "content": content if answers else failure,
        }
    operation: _Json = {
        "operationId": route.answer.__name__,
        "summary": summary,
        "security": [] if is_open else [{"read" if route.role == "viewer" else "write": []}, {}],
        "x-role": route.role,
        "x-books": route.books,
        "parameters": _parameters(route),
        "responses": responses,
    }
    if description:
        operation["description"] = description
    if route.body is not None:
        body = {JSON: {"schema": schemas[route.body, "validation"]}}
        operation["requestBody"] = {"required": True, "content": body}
    return operation


def _parameters(route: Route) -> list[_Json]:
    query = route.query.model_json_schema()
    return [
        {
            "name": name,
            "in": "path" if f"{{{name}}}" in route.path else "query",
            "required": name in query.get("required", ()),
            # A URL has no null: an optional parameter is left out.
            "schema": schema["anyOf"][0] if "anyOf" in schema else schema,
        }
        | ({"description": schema["description"]} if "description" in schema else {})
        for name, schema in query["properties"].items()
    ]
