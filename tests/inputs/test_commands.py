"""The reader's options, through the commands that take and store them."""

import tarfile

import pandas as pd
import pytest

from aircomp_sdr.controller.results.recording.reader import Recording
from aircomp_sdr.controller.results.recording.replay import replay
from aircomp_sdr.controller.settings.loading import load_settings
from aircomp_sdr.controller.studies.sweeps.theory import ignored_keys
from aircomp_sdr.errors import InputError
from support.runs import run


def test_a_recording_keeps_how_its_file_was_read(tmp_path):
    rows = [[node, floor, 20.5 + floor] for floor in (1, 2) for node in "abc"[floor - 1 :]]
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame([[1, 2]]).to_excel(book, sheet_name="other")
        table = pd.DataFrame(rows, columns=["node", "floor", 0.5])
        table.to_excel(book, sheet_name="log", startrow=2, index=False)
    reading = {"data": tmp_path / "a.xlsx", "sheet": "log", "header_line": 3, "where": "floor=2"}
    run(tmp_path / "r", devices=None, symbols=8, record=True, **reading)
    stored = load_settings(tmp_path / "r" / "settings.toml")
    assert (stored.sheet, stored.header_line, stored.where) == ("log", 3, ["floor=2"])
    assert replay(tmp_path / "r")["policies"]["threshold"]["rms_error"] is not None


def test_theory_heeds_how_files_are_read():
    names = dict.fromkeys(["sheet", "variable", "channel_sheet", "channel_variable"], "x")
    assert ignored_keys(load_settings(None, names | {"header_line": 2, "where": "a=b"})) == []


def test_a_sigmf_archive_is_named_as_one(tmp_path):
    tarfile.open(tmp_path / "foreign.sigmf", "w").close()
    with pytest.raises(InputError, match="is a SigMF archive, and not one of ours"):
        Recording(tmp_path / "foreign.sigmf")
