"""What differs on Windows, as far as it can be shown here."""

import os
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

import eitopt as eit
from eitopt import limits


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_output_in_an_encoding_without_greek_letters(encoding):
    done = subprocess.run(
        [sys.executable, "-m", "eitopt", "reconstruct", "--help"],
        env=os.environ | {"PYTHONIOENCODING": encoding},
        capture_output=True,
        check=True,
    )
    assert encoding == "ascii" or "ohm·m²" in done.stdout.decode(encoding)


def test_the_memory_is_limited_without_the_calls_of_unix(monkeypatch):
    monkeypatch.delattr(os, "sysconf")
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: type("Memory", (), {"total": 1e9}))
    monkeypatch.setattr(limits, "_machine_memory", limits._machine_memory.__wrapped__)
    with pytest.raises(eit.EitError, match="1 GB is available"):
        limits.check_memory(2e9)


def test_a_protected_folder_is_tried_once(tmp_path, monkeypatch, adjacent):
    tries = []

    def denied(path, *_):
        tries.append(Path(path).parent)
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch:
        patch.setattr(os, "open", denied)
        with pytest.raises(eit.EitError, match="Access is denied"):
            eit.write_measurements(adjacent, tmp_path / "a.csv")
    assert tries == [tmp_path]
