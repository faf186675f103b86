import pytest

import eitopt as eit


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(2**31)
    with pytest.raises(eit.EitError, match="past the limit of 512 MiB"):
        eit.read_measurements(tmp_path / "huge.csv")
