"""From bytes to numbered lines, as soon as they arrive."""

from __future__ import annotations

import codecs
import io
import re
from collections.abc import Iterator

from seqshrink.encodings import marked_encoding

CHUNK_BYTES = 2**18
LONGEST_LINE = 2**20  # characters; the rest of a longer line is dropped
_BINARY = {b"PK\3\4": "a zip or Excel file", b"\x1f\x8b": "compressed", b"PAR1": "a Parquet file"}
_BLANK = re.compile(r'[\s,;|"\x1a\0\ufeff]*')
_ESCAPED = re.compile("[\udc80-\udcff]")

Line = tuple[int, str]


def line_blocks(stream: io.BufferedIOBase, name: str, encoding: str | None) -> Iterator[list[Line]]:
    """The lines that hold anything, numbered from 1, in blocks of those that have arrived.

    Without a mark or an `encoding`, a line that is not UTF-8 is read as Windows' cp1252.
    """
    chunk = stream.read1(CHUNK_BYTES)
    while 0 < len(chunk) < 4 and (more := stream.read1(CHUNK_BYTES)):
        chunk += more
    for mark, kind in _BINARY.items():
        if chunk.startswith(mark):
            raise ValueError(f"{name} is {kind}; export it, or unpack it, as CSV")
    chosen = marked_encoding(chunk[:4096]) or encoding
    try:
        bytes_to_text = codecs.getincrementaldecoder(chosen or "utf-8")
    except LookupError:
        raise ValueError(f"--encoding {encoding!r} is not one that Python knows") from None
    errors = "replace" if chosen else "surrogateescape"
    decoder, rest, count = io.IncrementalNewlineDecoder(bytes_to_text(errors), True), "", 0
    while True:
        *lines, rest = (rest + decoder.decode(chunk, final=not chunk)).split("\n")
        rest = rest[:LONGEST_LINE]
        numbered = enumerate(lines if chunk else [*lines, rest], count + 1)
        yield [(number, _tidied(line)) for number, line in numbered if not _BLANK.fullmatch(line)]
        if not chunk:
            return
        count, chunk = count + len(lines), stream.read1(CHUNK_BYTES)


def _tidied(line: str) -> str:
    if not line.isascii() and _ESCAPED.search(line):
        line = line.encode(errors="surrogateescape").decode("cp1252", "replace")
    return line.strip("\ufeff\x1a\0")
