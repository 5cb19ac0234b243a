import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aircomp_sdr.controller.inputs.channel_file import read_channel_file
from aircomp_sdr.errors import InputError

GAINS = np.array([[1.5 - 2j, 0.25j], [-3, 4 + 5j]])
PAIRS = "1.5,-2,0,0.25\n-3,0,4,5\n"


@pytest.mark.parametrize(
    "text",
    [
        PAIRS,
        PAIRS.replace(",", " "),
        PAIRS.replace(",", ";").replace(".", ","),
        "a,b,c,d\n" + PAIRS,
        "re,im,re,im\n" + PAIRS,
        "I1,Q1,I2,Q2\n" + PAIRS,
        "Measured on the roof\n\n# Re(h1),Im(h1),Re(h2),Im(h2)\n" + PAIRS,
        "re1,re2,im1,im2\n1.5,0,-2,0.25\n-3,4,0,5\n",
        "h1Imag,h1Real,h2Imag,h2Real\n-2,1.5,0.25,0\n0,-3,5,4\n",
        "slot,a,b,c,d\n0,1.5,-2,0,0.25\n1,-3,0,4,5\n",
        "time_s,rssi,a_re,a_im,b_re,b_im\n0.5,-40,1.5,-2,0,0.25\n0.7,-41,-3,0,4,5\n",
        "1.5-2i,0+0.25i\n-3+0i,4+5i\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_ordinary_files(saved, text, encoding):
    gains = read_channel_file(saved(text, encoding)).gains
    assert_array_equal(gains, GAINS)
    assert gains.dtype == np.complex128


def test_what_numpy_saves(tmp_path):
    np.savetxt(tmp_path / "h.txt", GAINS)
    np.savetxt(tmp_path / "h.csv", GAINS, delimiter=",")
    np.save(tmp_path / "h.npy", GAINS.astype(np.complex64))
    for name in ("h.txt", "h.csv", "h.npy"):
        assert_array_equal(read_channel_file(tmp_path / name).gains, GAINS)
    np.save(tmp_path / "one.npy", [1.0, 2.0])
    assert_array_equal(read_channel_file(tmp_path / "one.npy").gains, [[1, 2]])
    np.save(tmp_path / "bad.npy", [[1, np.nan]])
    with pytest.raises(InputError, match="row 1, column 2"):
        read_channel_file(tmp_path / "bad.npy")


def test_a_steadily_rising_gain_is_still_a_gain(saved):
    text = "".join(f"{i},{i % 2}\n" for i in range(9))
    assert_array_equal(
        read_channel_file(saved(text)).gains[:, 0], [i + 1j * (i % 2) for i in range(9)]
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1,2,3\n4,5,6\n", "do not form pairs"),
        ("a_re,a_im,b_re\n1,2,3\n", "'b_re' has no imaginary part"),
        ("mag,phase\n1,2\n", "magnitude or a phase"),
        ("1,2\n3,\n4,5\n", "line 2, column 2: the gain is missing"),
        ("1,2\n3,NaN\n4,5\n", "line 2, column 2: the gain is missing"),
        ("1,2\n3,inf\n", "line 2, column 2.*not finite"),
        ("1+2j\nnan\n3j\n", "line 2.*not a finite gain"),
        ("about 1.5,2.5\n3,4\n5,6\n", r"Correct the cell\.$"),
        ("0,0\n0,0\n", "every gain is 0"),
    ],
)
def test_refusals_name_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_channel_file(saved(text))


def test_real_measurements(real_data):
    path = real_data / "intel5300_6links.csv"
    parts = np.loadtxt(path, delimiter=",", skiprows=1)
    assert_array_equal(read_channel_file(path).gains, parts[:, 1::2] + 1j * parts[:, 2::2])


@pytest.mark.parametrize(
    "form", ["{} {} {}i", "{} {}{}j", "{}{} {} i", "{} {} j{}", "{} {} i*{}", "({} {} {}*I)"]
)
@pytest.mark.parametrize("separator", ["   ", " ", "\t", ", "])
def test_spaces_inside_a_complex_number(saved, form, separator):
    rows = [[form.format(h.real, "+-"[int(h.imag < 0)], abs(h.imag)) for h in r] for r in GAINS]
    assert_array_equal(read_channel_file(saved("\n".join(map(separator.join, rows)))).gains, GAINS)


def test_a_matrix_as_matlab_shows_it(saved, loggers):
    read = read_channel_file(loggers / "channel_spaced.txt")
    assert (read.gains.shape, read.gains[0, 1], read.warnings) == ((6, 3), -0.8255 - 0.7261j, [])
    with pytest.raises(InputError, match="as MATLAB shows it"):
        read_channel_file(saved("   1.0e-03 *\n\n" + (loggers / "channel_spaced.txt").read_text()))


@pytest.mark.parametrize(
    ("text", "form"),
    [(PAIRS, "by position"), ("re,im,re,im\n" + PAIRS, "by name"), ("1+2j,3\n", "to a cell")],
)
def test_a_note_says_how_the_file_was_read(saved, text, form):
    read = read_channel_file(saved(text))
    assert "K = 2" in read.notes[0]
    assert form in read.notes[0]
    assert read.warnings == []


@pytest.mark.parametrize(
    ("text", "doubt"),
    [
        ("-61,-70,-55,-80\n-62,-71,-54,-79\n", "magnitudes or decibels"),
        ("1.5,-2,0.5,3\n0.7,1,1.1,-1\n0.2,3,2,-3\n", "a magnitude and a phase"),
        ("h1,h2,h3,h4\n" + PAIRS, "one by one"),
    ],
)
def test_doubtful_pairs_are_remarked(saved, text, doubt):
    assert doubt in read_channel_file(saved(text)).warnings[0]


def test_both_remedies_for_magnitudes(saved, loggers):
    path = loggers / "channel_magnitudes.csv"
    assert "as magnitudes" in read_channel_file(path).warnings[0]
    assert read_channel_file(saved("re1,im1,re2,im2\n" + path.read_text())).warnings == []
    whole = read_channel_file(saved(path.read_text().replace(",", "+0j,").replace("\n", "+0j\n")))
    assert_array_equal(whole.gains, np.loadtxt(path, delimiter=","))
    assert whole.warnings == []


def test_files_of_another_kind_are_refused_with_what_a_channel_file_is(saved, loggers):
    touchstone, log = ((loggers / n).read_text() for n in ("one_link.s2p", "packet_log.csv"))
    for text, cause in (
        (touchstone, "S-parameters"),
        (log, "flags"),
        (log.replace(",500", ",").replace(",50", ","), "flags"),
        ("".join(f"{9e8 + n * 1e6},0.{n},-0.5,0.{9 - n}\n" for n in range(4)), "frequencies"),
    ):
        with pytest.raises(InputError, match=f"{cause}.* a row for each slot.* response"):
            read_channel_file(saved(text))
    swept = read_channel_file(saved("freq_hz,re,im\n9e8,1,-1\n9.1e8,-1,2\n"))
    assert "'freq_hz' is a frequency" in swept.warnings[0]


@pytest.mark.parametrize(
    ("kind", "size"), [("f4", 0.007), ("f8", 0.5**0.5), ("i2", 3e3), ("i1", 40)]
)
def test_raw_samples_are_a_binary_file(saved, kind, size):
    samples = (size * np.random.default_rng(0).choice([-1, 1], 40_000)).astype(kind)
    with pytest.raises(InputError, match="is a binary file"):
        read_channel_file(saved(samples.tobytes()))
