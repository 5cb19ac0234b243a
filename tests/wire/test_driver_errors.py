"""UHD's words for boards that no stand-in has. Each follows the source file that is named."""

import pytest

from aircomp_sdr.wire.driver_errors import find_cause, uhd_warnings

FPGA = "Expected FPGA compatibility number 38.0, but got 36.0:\n"


@pytest.mark.parametrize(
    ("error", "remedy"),
    [
        (FPGA, "UHD_IMAGES_DIR"),  # b200_impl.cpp
        (FPGA + "USRP X3xx device using the image loader", "type=x300"),  # x300_impl.cpp
        ("notes for USRP2/N-Series for instructions.\n" + FPGA, "type=usrp2"),  # usrp2_impl.cpp
        ("Expected protocol compatibility number [7 to 12]", "type=usrp2"),  # usrp2_iface.cpp
        ("MPM major compat number mismatch. Expected: 4.2", "file system"),  # mpmd_impl.cpp
        ("FPGA component `noc_shell' is revision 5 and", "uhd_image_loader"),  # compat_check.cpp
    ],
)
def test_each_family_gets_its_own_remedy_for_a_wrong_image(error, remedy):
    # A node passes the error on as one line.
    for text in error, " ".join(error.split()):
        assert remedy in find_cause(text, "")[0].remedy


def test_a_warning_keeps_the_remedy_in_its_last_line():
    """udp_common.hpp"""
    warning = (
        "\x1b[1;33m[WARNING] [UDP] \x1b[0;39mThe recv buffer could not be resized sufficiently.\n"
        "Target sock buff size: 2453333 bytes.\n"
        "Please run: sudo sysctl -w net.core.rmem_max=2453333\n"
    )
    (shown,) = uhd_warnings(f"[INFO] [X300] up\n{warning}[INFO] [X300] on\n{warning}OO\nready\n")
    assert shown.startswith("[UDP] The recv buffer") and shown.endswith("rmem_max=2453333")
