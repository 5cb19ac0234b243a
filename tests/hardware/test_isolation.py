"""The stand-in libusb keeps UHD from the network and from any radio that is attached."""

import subprocess

from hardware.drivers import ISOLATED


def test_it_refuses_a_namespace_that_has_more_than_loopback(drivers):
    """The namespace is our own, its cable leads nowhere, and the program is not UHD."""
    program = f"env LD_PRELOAD={drivers.libusb} /bin/echo ran"
    script = f"{program} && ip link add name near type veth peer name far && {program}"
    result = subprocess.run([*ISOLATED, "sh", "-c", script], capture_output=True, text=True)
    assert (result.returncode, result.stdout) == (1, "ran\n")
    assert "nothing but loopback, and this one has" in result.stderr


def test_the_real_libusb_is_not_loaded(bench, drivers):
    bench.lay_out(1e6)
    loaded = bench.script("from gnuradio import uhd; print(open('/proc/self/maps').read())")
    paths = {line.split()[-1] for line in loaded.splitlines() if line}
    assert any("libuhd" in path for path in paths)
    assert {path for path in paths if "libusb" in path} == {str(drivers.libusb)}
