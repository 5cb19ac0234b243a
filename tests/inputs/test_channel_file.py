import numpy as np
import pytest
from numpy.testing import assert_array_equal

from aircomp_sdr.controller.inputs.channel_file import read_channel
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
    gains = read_channel(saved(text, encoding))
    assert_array_equal(gains, GAINS)
    assert gains.dtype == np.complex128


def test_what_numpy_saves(tmp_path):
    np.savetxt(tmp_path / "h.txt", GAINS)
    np.savetxt(tmp_path / "h.csv", GAINS, delimiter=",")
    np.save(tmp_path / "h.npy", GAINS.astype(np.complex64))
    for name in ("h.txt", "h.csv", "h.npy"):
        assert_array_equal(read_channel(tmp_path / name), GAINS)
    np.save(tmp_path / "one.npy", [1.0, 2.0])
    assert_array_equal(read_channel(tmp_path / "one.npy"), [[1, 2]])
    np.save(tmp_path / "bad.npy", [[1, np.nan]])
    with pytest.raises(InputError, match="row 1, column 2"):
        read_channel(tmp_path / "bad.npy")


def test_a_steadily_rising_gain_is_still_a_gain(saved):
    text = "".join(f"{i},{i % 2}\n" for i in range(9))
    assert_array_equal(read_channel(saved(text))[:, 0], [i + 1j * (i % 2) for i in range(9)])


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
        ("0,0\n0,0\n", "every gain is 0"),
    ],
)
def test_refusals_name_the_cause(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_channel(saved(text))


def test_real_measurements(real_data):
    path = real_data / "intel5300_6links.csv"
    parts = np.loadtxt(path, delimiter=",", skiprows=1)
    assert_array_equal(read_channel(path), parts[:, 1::2] + 1j * parts[:, 2::2])
