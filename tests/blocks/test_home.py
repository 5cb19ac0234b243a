import os

import pytest

from aircomp_sdr.flowgraphs.home import writable_home


@pytest.fixture(autouse=True)
def _in_a_new_home(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    for name in "XDG_CACHE_HOME", "GR_CACHE_PATH":
        monkeypatch.delenv(name, raising=False)


def test_a_good_home_is_kept_so_that_fftw_remembers_its_plans(tmp_path):
    with writable_home():
        assert os.environ["HOME"] == str(tmp_path)


@pytest.mark.parametrize("lock", [".gr_fftw_wisdom.lock", ".cache/gnuradio/fftw_wisdom.lock"])
def test_a_lock_that_sudo_left_is_avoided(tmp_path, monkeypatch, lock):
    path, access = tmp_path / lock, os.access
    path.parent.mkdir(parents=True, exist_ok=True)
    path.touch()
    # The tests may run as root, whom no file's mode stops.
    monkeypatch.setattr(os, "access", lambda *asked: asked != (path, os.W_OK) and access(*asked))
    with writable_home():
        assert os.environ["HOME"] == os.environ["GR_CACHE_PATH"] != str(tmp_path)
    assert os.environ["HOME"] == str(tmp_path) and "GR_CACHE_PATH" not in os.environ


@pytest.mark.parametrize("variable", ["XDG_CACHE_HOME", "GR_CACHE_PATH"])
def test_a_cache_that_cannot_be_made_is_avoided(tmp_path, monkeypatch, variable):
    (tmp_path / "file").touch()
    monkeypatch.setenv(variable, str(tmp_path / "file/cache"))
    with writable_home():
        assert os.access(os.environ["GR_CACHE_PATH"], os.W_OK)
    assert os.environ[variable] == str(tmp_path / "file/cache")
