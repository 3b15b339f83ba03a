"""Serves the desk screen's files. They hold no data, so they need no token."""

from pathlib import Path

from aiohttp import web

from stream_risk.web.routing import Refusal

_STATIC = Path(__file__).parent.with_name("static")
_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}


def routes() -> list[web.RouteDef]:
    """The files are read once, so an upgrade on disk cannot mix two versions of the screen."""
    contents = {
        file.relative_to(_STATIC).as_posix(): (file.read_bytes(), content_type)
        for suffix, content_type in _TYPES.items()
        for file in _STATIC.rglob(f"*.{suffix}")
    }

    async def serve(request: web.Request) -> web.Response:
        name = request.match_info.get("name", "index.html")
        if name not in contents:
            raise Refusal(404, "there is no such file")
        body, content_type = contents[name]
        return web.Response(body=body, content_type=content_type, charset="utf-8")

    return [web.get("/", serve), web.get("/static/{name:.+}", serve)]
