"""What the server refuses before it decodes anything."""

from dataclasses import dataclass


@dataclass(frozen=True, kw_only=True)
class RequestLimits:
    """`GET /health` states these. Uploads hold at most `bytes` × `requests` of memory."""

    bytes: int = 2**25  # of a request's body
    pixels: int = 40_000_000
    side: int = 20_000  # pixels; resizing a longer strip takes far more memory than its pixels do
    requests: int = 16  # that are being received, are waiting, or are being answered
    upload_seconds: float = 30  # so that a stalled client gives up its place
