import pytest

from aircomp_sdr.controller.settings.toml_file import read_toml
from aircomp_sdr.errors import InputError
from aircomp_sdr.limits import MAX_EXPERIMENT_BYTES

TEXT = '# Versuch für Büro 2\nsnr_db\u00a0= 10.5\n[radio]\nname = "usrp # 1"\n'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_as_editors_save_it(saved, encoding, line_end):
    path = saved(TEXT.replace("\n", line_end), encoding)
    assert read_toml(path) == {"snr_db": 10.5, "radio": {"name": "usrp # 1"}}


def test_strings_are_left_alone(saved):
    text = 'a = \'C:\\new\\t.csv\'\nb = "C:\\\\new\\\\t.csv"\nc = "“x”\u00a0y\\n"\n'
    path = "C:\\new\\t.csv"
    assert read_toml(saved(text)) == {"a": path, "b": path, "c": "“x”\u00a0y\n"}


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("radio = “usrp”", "typographic quotes"),
        ("snr_db = 10,5", "decimal point"),
        ("snr_db = −3", "minus sign"),
        ("snr_db = .5", "digit on each side"),
        ("snr_db = 10 dB", "no unit"),
        ("snr_db =", "no value"),
        ("snr_db: 10", "key = value"),
        ("weights = 1, 2, 3", "list"),
        ('policy = "a", "b"', "brackets"),
        ("realtime = True", "lower case"),
        ("radio = usrp", "needs quotes"),
        ('radio = "usrp', "never closed"),
        ('data = "C:\\Users\\a.csv"', "backslash"),
        ('data = "runs\\new.csv"', "backslash"),
        ("; a remark", "Comments start with #"),
        ("devices = 5", "already set"),
    ],
)
def test_slips_are_explained(saved, line, cause):
    with pytest.raises(InputError, match=f"table.csv, line 2: .*{cause}"):
        read_toml(saved(f"devices = 4\n{line}\nseed = 1\n"))


def test_text_in_a_code_page_is_not_guessed(saved):
    with pytest.raises(InputError, match=r"line 1.*UTF-8"):
        read_toml(saved('data = "юг.csv"', "cp1251"))


@pytest.mark.parametrize(
    "text", ["#" * (MAX_EXPERIMENT_BYTES + 1), "a = " + "[" * 5000, "a = " + "9" * 5000], ids=len
)
def test_oversized_input(saved, text):
    with pytest.raises(InputError):
        read_toml(saved(text))
