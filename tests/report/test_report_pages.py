import json
import os
import tracemalloc

import numpy as np
import pytest

from aircomp_sdr.controller.results.report import canvas, error_plots, power_plots, sharing
from aircomp_sdr.controller.results.report.pages import newest_run, write_comparison, write_report
from aircomp_sdr.controller.results.report.reading import read_estimates, read_history
from aircomp_sdr.controller.results.report.standings import standings
from aircomp_sdr.controller.results.summary import read_summary, write_summary
from aircomp_sdr.errors import InputError

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def figures(monkeypatch):
    """The figures by name, kept instead of rendered."""
    kept = {}

    def keep(name, title, caption, drawn):
        kept[name] = drawn.figure
        return canvas.Plot(name, title, caption, b"")

    monkeypatch.setattr(canvas, "finish", keep)
    monkeypatch.setattr(sharing, "_processes", lambda: 1)  # a child could keep nothing here
    return kept


def test_headline_draws_the_summarys_numbers_from_zero(made_up_run, figures):
    ranking = standings(read_summary(made_up_run()))
    ranking[0].scores["mse_interval"] = [0.8, 1.3]
    error_plots.headline(ranking, "Simulated", "true channels")
    errors, losses = figures["mse"].axes
    assert [text.get_text() for text in errors.get_yticklabels()] == ["threshold", "inversion"]
    assert [bar.get_width() for bar in errors.patches] == [1, 2]
    assert errors.get_xlim()[0] == 0
    marks = {marker: [] for marker in "D|"}
    for line in errors.lines:
        marks[line.get_marker()].append(list(line.get_xdata()))
    assert marks["D"] == [[0.5], [1.0]]
    assert marks["|"][0] == [0.8, 1.3]
    drawn_db = [line.get_xdata()[0] for line in losses.lines if line.get_marker() == "o"]
    assert drawn_db == pytest.approx([10 * np.log10(2)] * 2)


def test_threshold_plot_sets_the_quality_indicator_against_eta(made_up_run, figures):
    folder = made_up_run(policies=["threshold"], power_budget=[2.0, 5.0], eta=0.5, power=[1.0])
    summary = read_summary(folder)
    power_plots.threshold(summary, standings(summary), read_history(folder, summary), None)
    points = np.unique(figures["threshold"].axes[0].lines[0].get_xydata(), axis=0)
    assert points == pytest.approx(np.array([[10 * np.log10(4), 0.5], [10, 0.2]]))


def test_a_policy_that_overspends_is_flagged_and_has_no_rank(made_up_run, read_page, figures):
    folder = made_up_run(policies=["labs/greedy.py", "threshold"], power=[3.0])
    _, greedy, fair = read_page(write_report(folder)).tables["ranking"]
    assert greedy[:2] == ["–", "greedy.py over budget on device 1, 2"]
    assert greedy[-2:] == ["−3.01", "3.00"]
    assert fair[:2] == ["1", "threshold"]


def test_unscored_slots_are_listed_and_kept_out_of_the_error(made_up_run, read_page, figures):
    trouble = {1: ("lost", "FC: overflow"), 2: ("lost", "FC: overflow")}
    trouble[4] = "partial", "device 2: absent"
    folder = made_up_run(status=lambda slot: trouble.get(slot, ("good", "")))
    page = read_page(write_report(folder))
    assert page.tables["gaps"][1:] == [["1 to 2", *trouble[1]], ["4", *trouble[4]]]
    assert "3 of 6 slots scored" in page.text
    for line in figures["error-over-time"].axes[0].lines:
        assert np.flatnonzero(np.isnan(line.get_ydata())).tolist() == [1, 2, 4]


def test_a_run_on_air_says_what_its_theory_rests_on(made_up_run, read_page, figures):
    folder = made_up_run(hardware=True, radios=["usrp"], theory_basis="estimates")
    text = read_page(write_report(folder)).text
    assert "On air, usrp radios" in text and "it rests on the estimates" in text
    assert "Simulated" not in text
    assert "estimated channels" in figures["mse"].legends[0].get_texts()[-1].get_text()


@pytest.mark.parametrize(
    ("run", "says", "lacks"),
    [
        ({"slots": 0}, "it has 0 of 1 slot.", "power"),
        ({"status": lambda slot: ("lost", "FC: late")}, "No slot was scored", "mse"),
        ({"slots": 1, "devices": 1, "eta": "inf", "theory": ""}, "has no theory", "threshold"),
        ({"devices": 200, "policies": [f"{n}.py" for n in range(16)]}, "K = 200", "sync-delay"),
    ],
    ids=["no slots", "all lost", "one silent device", "largest"],
)
def test_extreme_runs_open(made_up_run, read_page, run, says, lacks):
    page = read_page(write_report(made_up_run(**run)))
    assert "killed or is still going" in page.text and says in page.text
    assert lacks not in page.figures
    assert not {"nan", "inf", "None"} & set(page.text.split())


def test_names_stay_text(made_up_run, read_page):
    names = ["<img src=x onerror=alert(1)>.py", r"_$\nosuchcommand$ 温度.py"]
    markup = "<script>alert(1)</script>"
    folder = made_up_run(
        "<b>run",
        policies=names,
        status=lambda slot: ("good", "") if slot else ("lost", markup),
        notes=[markup],
        warnings=[markup],
        channel=r"$\frac$.csv",
    )
    for path in write_report(folder), write_comparison([folder, made_up_run()], folder / "c.html"):
        page = read_page(path)
        assert not {"script", "b"} & page.tags
        assert all(link.startswith(("data:image/png", "#")) for link in page.links)
        assert all(text in page.text for text in (*names, markup, "<b>run"))


def test_a_long_run_is_thinned_but_no_lost_slot_is_missed(made_up_run):
    def read(slots):
        folder = made_up_run(
            str(slots), slots, status=lambda n: ("lost", "late") if n == 777 else ("good", "")
        )
        summary = {**json.loads((folder / "summary.json").read_text()), "slots": slots}
        tracemalloc.start()
        history = read_history(folder, summary)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return history, peak

    (_, short_peak), (history, long_peak) = read(800), read(8000)
    assert long_peak < 1.2 * short_peak
    assert history.column("slot")[:, 0].tolist() == list(range(0, 8000, 20))
    assert [(gap.first, gap.last) for gap in history.gaps] == [(777, 777)]
    assert history.mse == pytest.approx(np.tile([1, 2], (400, 1)))


def test_thinned_estimates_keep_a_rows_outputs_together(made_up_run):
    data = {"rows": 3000, "outputs": ["low", "high"]}
    folder = made_up_run(policies=["threshold"], data=data)
    lines = (f'{n},{n + k},{-n},out,"two\nlines"\n' for n in range(3000) for k in (0, 0.5))
    (folder / "estimates.csv").write_text("row,truth,threshold,output,time\n" + "".join(lines))
    sample = read_estimates(folder, read_summary(folder))
    rows = np.arange(0, 3000, 4)
    assert sample.truth.tolist() == np.c_[rows, rows + 0.5].tolist()
    assert sample.results[:, 1, 0].tolist() == (-rows).tolist()


def test_comparison_tells_runs_of_one_name_apart(made_up_run, read_page, tmp_path, figures):
    folders = [made_up_run("a/run"), made_up_run("b/run", devices=3), made_up_run("c/run", 0)]
    page = read_page(write_comparison(folders, tmp_path / "page.html"))
    assert page.tables["differing"] == [
        ["Setting", "a/run", "b/run", "c/run"],
        ["devices", "2", "3", "2"],
    ]
    assert len(page.tables["ranking"]) == 7
    assert len(figures["mse"].axes[0].patches) == 4


def test_only_a_report_is_overwritten(made_up_run, figures):
    folder = made_up_run()
    before = {path: path.read_bytes() for path in folder.iterdir()}
    for _ in range(2):
        write_report(folder, folder.parent / "page.html")
    with pytest.raises(InputError, match="is no report"):
        write_report(folder, folder / "slots.csv")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_damage_is_named(made_up_run):
    folder = made_up_run()
    write_summary(folder, {**read_summary(folder), "status": "complete"})
    (folder / "devices.csv").write_text("slot\n")
    with pytest.raises(InputError, match="fewer than 6 slots"):
        write_report(folder)
    (folder / "summary.json").write_text('{"format": 1, "policies": {}}')
    with pytest.raises(InputError, match=r"summary\.json is damaged"):
        write_report(folder)


def test_the_newest_run_is_the_last_written(made_up_run, tmp_path):
    with pytest.raises(InputError, match="no run under"):
        newest_run(tmp_path)
    newer, older = made_up_run("a"), made_up_run("b")
    os.utime(older / "summary.json", (1, 1))
    assert newest_run(tmp_path) == newer


def test_the_page_gives_the_conditions_and_counts_by_subcarrier(made_up_run, read_page, figures):
    band = {"waveform": "ofdm", "tracked": True, "frequency_hz": 2.45e9, "rate_hz": 1e6}
    folder = made_up_run(**band, lead_s=0.02, gains_db=[0, -6])
    (folder / "settings.toml").write_text("[air]\nspeed_m_s = 3\n")
    page = read_page(write_report(folder))
    for words in (
        "OFDM, 2450 MHz, 1 MS/s, lead 20 ms",
        "gains -6 to 0 dB",
        "Settings: air.speed_m_s",
    ):
        assert words in page.text
    assert "Uplink numbers a slot and subcarrier" in page.tables["costs"][0]
    flat = read_page(write_report(made_up_run("flat")))
    assert "Uplink numbers a slot" in flat.tables["costs"][0]
