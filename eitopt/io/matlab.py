"""MATLAB files of versions 4 to 7.

SciPy reads them, but trusts their structure: a damaged file can crash the interpreter or take
all memory. So the tree of elements is walked first.
"""

import re
import struct
import warnings
import zlib
from collections.abc import Iterator
from io import BytesIO
from math import prod
from pathlib import Path
from typing import Any

from eitopt import limits
from eitopt.errors import EitError

_MATRIX, _COMPRESSED = 14, 15
_PLAIN = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _FUNCTION, _OPAQUE = 1, 2, 3, 5, 16, 17
_LEADING = {_CELL: 3, _STRUCT: 5, _OBJECT: 6, _FUNCTION: 3, _OPAQUE: 4}  # parts before the nested


def is_matlab(head: bytes) -> bool:
    """Tell from a file's first bytes. Version 4 begins with its first array's type and name."""
    if head.startswith(b"MATLAB") or len(head) < 22:
        return head.startswith(b"MATLAB")
    headers = (struct.unpack_from(f"{order}5I", head) for order in "<>")
    return any(
        kind < 1053 and is_complex < 2 and re.fullmatch(rb"[A-Za-z]\w*\0", head[20 : 20 + length])
        for kind, _, _, is_complex, length in headers
    )


def variables(path: Path) -> dict[str, Any]:
    """Read a file's variables: arrays without their axes of length 1, and structs as dicts."""
    from scipy.io import loadmat

    content = path.read_bytes()
    try:
        if content.startswith(b"MATLAB"):
            _check_file(memoryview(content))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            found = loadmat(BytesIO(content), simplify_cells=True)
    except EitError:
        raise
    except Exception as error:
        raise EitError(f"this MATLAB file is truncated or damaged ({error})") from None
    return {name: value for name, value in found.items() if not name.startswith("__")}


def _check_file(content: memoryview) -> None:
    order, unpacked = {b"IM": "<", b"MI": ">"}[bytes(content[126:128])], 0
    for kind, body in _elements(content[128:], order):
        if kind == _COMPRESSED:
            # The inner element's tag states its size, so a bomb is refused before it unpacks.
            size = 8 + struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))[1]
            limits.check_bytes(unpacked := unpacked + size)
            inner = memoryview(zlib.decompressobj().decompress(body, size))
            kind, body = next(_elements(inner, order))
        _check_matrix(kind, body, order)


def _elements(content: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(content):
        kind, size = struct.unpack_from(f"{order}II", content, at)
        start, step = at + 8, 8 + size + (-size % 8 if kind != _COMPRESSED else 0)
        if kind >> 16:  # up to four bytes are packed into the tag
            kind, size, start, step = kind & 0xFFFF, kind >> 16, at + 4, 8
        if start + size > min(len(content), at + step):
            raise ValueError("an element runs past its end")
        yield kind, content[start : start + size]
        at += step


def _check_matrix(kind: int, body: memoryview, order: str) -> None:
    if kind != _MATRIX:
        raise ValueError("a variable is not an array")
    if not (parts := list(_elements(body, order))):
        return
    flags = struct.unpack(f"{order}II", parts[0][1])[0]
    kind, is_complex = flags & 0xFF, bool(flags & 0x800)
    leading = _LEADING.get(kind, (6 if kind == _SPARSE else 4) + is_complex)
    nested = int(kind in (_FUNCTION, _OPAQUE))
    if kind not in (_SPARSE, _OPAQUE):
        count = prod(struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1]))
        limits.check_bytes(count)
        if kind == _CELL:
            nested = count
        elif kind in (_STRUCT, _OBJECT):
            (_, name_length), (_, names) = parts[leading - 2 : leading]
            nested = count * (len(names) // struct.unpack(f"{order}I", name_length)[0])
    if len(parts) != leading + nested or any(each not in _PLAIN for each, _ in parts[:leading]):
        raise ValueError("an array does not have the parts of its class")
    for part in parts[leading:]:
        _check_matrix(*part, order)
