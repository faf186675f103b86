"""Gmsh's formats 2.2, 4.0 and 4.1, as text or binary.

meshio takes sound files for damaged ones if they have elements outside the physical groups,
partitions, or parametric nodes.
"""

import re
from typing import Any, NamedTuple

import numpy as np

from eitopt import limits
from eitopt.arrays import Array

# For each type of element: its dimension, its number of nodes, and its name if it is no simplex.
_TYPES = {
    15: (0, 1, ""),
    **{kind: (1, count, "") for kind, count in {1: 2, 8: 3, 26: 4, 27: 5}.items()},
    **{kind: (2, count, "") for kind, count in {2: 3, 9: 6, 21: 10, 23: 15}.items()},
    **{kind: (3, count, "") for kind, count in {4: 4, 11: 10, 29: 20, 30: 35}.items()},
    **{kind: (2, count, "quad") for kind, count in {3: 4, 10: 9, 16: 8}.items()},
    5: (3, 8, "hexahedron"),
    6: (3, 6, "wedge"),
    7: (3, 5, "pyramid"),
}
_INT, _SIZE, _FLOAT = "<i4", "<u8", "<f8"


class ElementBlock(NamedTuple):
    """Elements of one kind.

    Attributes:
        dimension: Theirs.
        other: The name of their kind, if they are no simplices.
        corners: (k, nodes) indices of points, the corners first.
        groups: The tags of the physical groups that they are in.
    """

    dimension: int
    other: str
    corners: Array
    groups: set[int]


class _Section:
    """The numbers of one section, in their order."""

    def __init__(self, content: bytes, name: str, binary: bool) -> None:
        start = re.search(rb"(?m)^\$%s[ \t\r]*\n" % name.encode(), content)
        body = (
            content[start.end() : content.index(b"$End" + name.encode(), start.end())]
            if start
            else b""
        )
        self._data: Any = body if binary else np.array(body.split(), dtype=float)
        self._binary, self._at, self.present = binary, 0, bool(start)

    def count(self) -> int:
        """Give the number that begins a section of format 2.2. It is text in a binary file too."""
        if not self._binary:
            return self.whole(_SIZE)[0]
        self._at = self._data.index(b"\n") + 1
        return int(self._data[: self._at])

    def take(self, count: int, *kinds: str) -> Array:
        """Read the next (count, len(kinds)) numbers."""
        record = np.dtype([("", each) for each in kinds] if self._binary else float)
        end = self._at + count * (record.itemsize if self._binary else len(kinds))
        if not self._at <= end <= len(self._data):
            raise ValueError("a section ends too soon")
        part, self._at = self._data[self._at : end], end
        if not self._binary:
            return part.reshape(count, len(kinds))
        rows = np.frombuffer(part, record)
        return np.column_stack([rows[name].astype(float) for name in record.names or ()])

    def whole(self, *kinds: str) -> list[int]:
        """Read one whole number of each of these kinds."""
        return [int(each) for each in self.take(1, *kinds)[0]]

    def tags(self) -> set[int]:
        """Read a count, and then that many tags."""
        return {abs(int(each)) for each in self.take(self.whole(_SIZE)[0], _INT)[:, 0]}


def read_msh2(content: bytes, binary: bool) -> tuple[Array, list[ElementBlock]]:
    """Give the points and the elements of format 2.2."""
    section = _Section(content, "Nodes", binary)
    nodes = section.take(section.count(), _INT, _FLOAT, _FLOAT, _FLOAT)
    nodes = nodes[np.unique(nodes[:, 0], return_index=True)[1]]
    section, found = _Section(content, "Elements", binary), dict[tuple[int, int], list[Array]]()
    limits.check_cells(left := section.count())
    while left > 0:
        first, second, tags = section.whole(_INT, _INT, _INT)
        kind, size = (first, second) if binary else (second, 1)  # text lists each by itself
        if size < 1 or not 0 <= tags < 1000:
            raise ValueError("a count of its elements is impossible")
        rows = section.take(size, *[_INT] * (binary + tags + _type(kind)[1]))[:, int(binary) :]
        for row in rows:
            found.setdefault((kind, int(row[0]) if tags else 0), []).append(row[tags:])
        left -= size
    return nodes[:, 1:], [
        _block(kind, np.array(labels), nodes, {group}) for (kind, group), labels in found.items()
    ]


def read_msh4(content: bytes, old: bool, binary: bool) -> tuple[Array, list[ElementBlock]]:
    """Read the points and the elements of Gmsh's format 4.1, or of 4.0 if the file is `old`."""
    groups = _groups(_Section(content, "Entities", binary), old, False)
    groups |= _groups(_Section(content, "PartitionedEntities", binary), old, True)
    header, label = [_SIZE] * (2 if old else 4), _INT if old else _SIZE
    section, rows = _Section(content, "Nodes", binary), []
    for _ in range(section.whole(*header)[0]):
        *entity, parametric, count = section.whole(_INT, _INT, _INT, _SIZE)
        floats = [_FLOAT] * (3 + bool(parametric) * min(abs(entity[old]), 3))
        parts = (
            [section.take(count, label, *floats)]
            if old
            else [section.take(count, label), section.take(count, *floats)]
        )
        rows.append(np.hstack(parts)[:, :4])
    nodes = np.vstack(rows)
    nodes = nodes[np.unique(nodes[:, 0], return_index=True)[1]]

    section, blocks = _Section(content, "Elements", binary), []
    count, total, *_ = section.whole(*header)
    limits.check_cells(total)
    for _ in range(count):
        *entity, kind, size = section.whole(_INT, _INT, _INT, _SIZE)
        dimension, tag = entity[::-1] if old else entity
        labels = section.take(size, *[label] * (1 + _type(kind)[1]))[:, 1:]
        blocks.append(_block(kind, labels, nodes, groups.get((dimension, tag), set())))
    return nodes[:, 1:], blocks


def _type(kind: int) -> tuple[int, int, str]:
    if kind not in _TYPES:
        raise ValueError(f"its elements of type {kind} are not known")
    return _TYPES[kind]


def _block(kind: int, labels: Array, nodes: Array, groups: set[int]) -> ElementBlock:
    corners = np.searchsorted(nodes[:, 0], labels).clip(max=len(nodes) - 1)
    if (nodes[corners, 0] != labels).any():
        raise ValueError("an element has a node that the file lacks")
    return ElementBlock(_type(kind)[0], _type(kind)[2], corners, groups)


def _groups(section: _Section, old: bool, partitioned: bool) -> dict[tuple[int, int], set[int]]:
    """Read the physical groups of each entity, by its dimension and tag."""
    found: dict[tuple[int, int], set[int]] = {}
    if section.present and partitioned:
        section.take(section.whole(_SIZE, _SIZE)[1], _INT, _INT)  # the ghosts
    for dimension, count in enumerate(section.whole(*[_SIZE] * 4) if section.present else ()):
        for _ in range(count):
            (tag,), parent = section.whole(_INT), dimension
            if partitioned:
                parent = section.whole(_INT, _INT)[0]
                section.tags()
            section.take(6 if dimension or old else 3, _FLOAT)
            own = section.tags()
            found[dimension, tag] = own if parent == dimension else set()  # not a partition's rim
            if dimension:
                section.tags()
    return found
