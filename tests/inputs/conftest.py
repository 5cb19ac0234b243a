from pathlib import Path

import pytest

from aircomp_sdr.spelling import spelling_flags


@pytest.fixture(autouse=True)
def _as_on_the_command_line():
    with spelling_flags():
        yield


@pytest.fixture
def saved(tmp_path):
    """Save text or bytes as a file, exactly as given."""

    def save(content, encoding="utf-8", name="table.csv"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return save


@pytest.fixture
def real_data():
    folder = Path(__file__).resolve().parents[3] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the outside data sets are not in ../shared/data")
    return folder


@pytest.fixture
def loggers():
    """Invented files in the shapes that real loggers write."""
    return Path(__file__).resolve().parents[1] / "fixtures" / "loggers"
