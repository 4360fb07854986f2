"""The image in a request: its whole body, or the one file of a form."""

import asyncio
from collections.abc import AsyncGenerator

from starlette.datastructures import UploadFile
from starlette.exceptions import HTTPException
from starlette.formparsers import MultiPartException, MultiPartParser
from starlette.requests import ClientDisconnect, Request

from destin.server.limits import RequestLimits

_HOW = "send one image as the body, or as a form's file"


async def image_bytes(request: Request, limits: RequestLimits) -> bytes:
    """Nothing in a request is ever taken for a path or an address."""
    data = await _body(request, limits)
    if request.headers.get("content-type", "").lower().startswith("multipart/form-data"):
        data = await _file_of_form(request, data)
    if not data:
        raise HTTPException(400, f"the image is empty; {_HOW}")
    return data


async def _body(request: Request, limits: RequestLimits) -> bytes:
    too_long = f"the request is above the limit of {limits.bytes:,} bytes"
    if int(request.headers.get("content-length", 0)) > limits.bytes:
        raise HTTPException(413, too_long)
    body = bytearray()
    try:
        async with asyncio.timeout(limits.upload_seconds):
            async for chunk in request.stream():
                if len(body) + len(chunk) > limits.bytes:  # a chunked body states no length
                    raise HTTPException(413, too_long)
                body += chunk
    except TimeoutError:
        raise HTTPException(408, f"the upload took over {limits.upload_seconds:g} s") from None
    except ClientDisconnect:
        raise HTTPException(400, "the upload was cut short") from None
    return bytes(body)


async def _file_of_form(request: Request, body: bytes) -> bytes:
    async def chunks() -> AsyncGenerator[bytes, None]:
        yield body

    try:
        form = await MultiPartParser(request.headers, chunks()).parse()
    except (MultiPartException, ValueError) as error:
        raise HTTPException(400, f"the form cannot be read ({error})") from None
    try:
        files = [value for _, value in form.multi_items() if isinstance(value, UploadFile)]
        if len(files) != 1:
            raise HTTPException(400, f"the form holds {len(files)} files; {_HOW}")
        return await files[0].read()
    finally:
        await form.close()
