import pytest

from aircomp_sdr.errors import InputError
from aircomp_sdr.wire.usrp_address import board_identity, merge_addresses


@pytest.mark.parametrize(
    ("args", "identity"),
    [
        ("serial=31C92BF,num_recv_frames=256", "serial=31C92BF"),
        (" type=b200 ,, serial = 31C92BF,", "serial=31C92BF"),
        ("master_clock_rate=2e8,addr=192.168.10.2,second_addr=192.168.40.2", "addr=192.168.10.2"),
        ("addr1=192.168.10.3,addr0=192.168.10.2", "addr0=192.168.10.2,addr1=192.168.10.3"),
        ("type=b200,name=left", "name=left"),
        ("type=b200,enable_user_regs", "type=b200"),
    ],
)
def test_a_board_is_known_by_what_picks_it(args, identity):
    assert board_identity(args) == identity


def test_a_shared_board_takes_every_nodes_options_unless_they_disagree():
    assert merge_addresses(["serial=A", "fpga=x.bin, serial=A"]) == "serial=A,fpga=x.bin"
    with pytest.raises(InputError, match="num_recv_frames=16 and num_recv_frames=32"):
        merge_addresses(["serial=A,num_recv_frames=16", "serial=A,num_recv_frames=32"])
