"""What a picture needs of a result. `Result` draws itself, so it cannot be imported here."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

from eitopt.arrays import Array
from eitopt.geometry.mesh import Mesh
from eitopt.geometry.phantom import Inclusion


class Drawable(Protocol):
    """The members of `Result` of the same names."""

    @property
    def mesh(self) -> Mesh: ...
    @property
    def conductivity(self) -> Array: ...
    @property
    def fields(self) -> Sequence[str]: ...
    @property
    def inclusions(self) -> Sequence[Inclusion]: ...
    @property
    def history(self) -> Sequence[Any]: ...
    @property
    def status(self) -> str: ...
    @property
    def settings(self) -> Mapping[str, Any]: ...
    def on_cells(self, field: str) -> Array: ...
