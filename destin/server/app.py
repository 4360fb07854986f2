"""The routes: the page, /health and /predict."""

import asyncio
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import asdict
from importlib.resources import files
from typing import Any

from fastapi import FastAPI, Request, Response
from starlette.exceptions import HTTPException
from starlette.types import Receive, Scope, Send

from destin.data.pictures import TooManyPixels
from destin.server.answers import Service
from destin.server.limits import RequestLimits
from destin.server.uploads import image_bytes

_PAGE = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-cache",
}
_LINGER_SECONDS = 2


def create_app(service: Service, name: str, limits: RequestLimits) -> FastAPI:
    """Images are decoded and scored one at a time, on one thread, which bounds the memory."""
    app = FastAPI(openapi_url=None)  # its pages of documentation load scripts from the internet
    worker, admitted = ThreadPoolExecutor(1), 0
    facts = {"status": "ok", "model": name, **service.facts(), "limits": asdict(limits)}

    @app.get("/health")
    async def health() -> Response:
        return _Json(facts | {"requests": admitted})

    @app.post("/predict")
    async def predict(request: Request) -> Response:
        nonlocal admitted
        if admitted >= limits.requests:
            reason = f"the limit of {limits.requests} waiting requests is reached; try again"
            raise HTTPException(503, reason, {"Retry-After": "1"})
        admitted += 1
        try:
            data = await image_bytes(request, limits)
            with_picture = request.query_params.get("picture") in ("1", "true")
            job = worker.submit(_answer, service, data, limits, with_picture)
            return await asyncio.wrap_future(job)
        finally:
            admitted -= 1

    @app.exception_handler(HTTPException)
    async def refuse(request: Request, error: HTTPException) -> Response:
        kind = _EarlyJson if error.status_code in (413, 503) else _Json
        return kind({"error": error.detail}, error.status_code, error.headers)

    async def page(request: Request) -> Response:
        file, kind = _PAGE[request.scope["path"]]
        return Response(files(__package__).joinpath(file).read_bytes(), 200, _HEADERS, kind)

    for path in _PAGE:
        app.add_route(path, page)
    return app


def _answer(service: Service, data: bytes, limits: RequestLimits, with_picture: bool) -> Response:
    try:
        return _Json(service.answer(data, limits, with_picture))
    except ValueError as error:
        return _Json({"error": str(error)}, 413 if isinstance(error, TooManyPixels) else 400)


class _Json(Response):
    media_type = "application/json"

    def render(self, content: Any) -> bytes:
        """In ASCII, since a name from a file system need not be valid Unicode."""
        return json.dumps(content).encode() + b"\n"


class _EarlyJson(_Json):
    """A refusal before the body has arrived.

    The rest of the body is read and dropped for a moment. Most clients listen only when they have
    sent it all, and would otherwise see a broken connection in place of the cause.
    """

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        start = {"status": self.status_code, "headers": self.raw_headers}
        await send({"type": "http.response.start", **start})
        await send({"type": "http.response.body", "body": self.body, "more_body": True})
        with suppress(TimeoutError):
            async with asyncio.timeout(_LINGER_SECONDS):
                while (await receive()).get("more_body"):
                    pass
        await send({"type": "http.response.body"})
