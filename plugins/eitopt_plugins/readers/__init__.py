"""Measurement file formats, one a file."""

from typing import Any

READERS: dict[str, Any] = {}
