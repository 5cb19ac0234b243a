"""A virtual screen and keyboard, for GNU Radio Companion and the flowgraph's window."""

import re
import subprocess
import tomllib
from pathlib import Path

import numpy as np
from scipy import ndimage

from support.processes import wait_until

_WIDTH, _HEIGHT = 1200, 830  # the loopback's window fills it


class Screen:
    def __init__(self, folder):
        self._folder = folder

    def __enter__(self):
        size = f"{_WIDTH}x{_HEIGHT}x24"
        command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-screen", "0", size]
        self._server = subprocess.Popen(
            [*command, "-noreset", "-nocursor", "-fbdir", self._folder],
            stdout=subprocess.PIPE,
            text=True,
        )
        self._display = f":{int(self._server.stdout.readline())}"
        # GNU Radio and Qt keep caches and window sizes in the home folder.
        folders = dict.fromkeys(["HOME", "XDG_CONFIG_HOME", "XDG_CACHE_HOME"], str(self._folder))
        on_x = {"DISPLAY": self._display, "QT_QPA_PLATFORM": "xcb", "GDK_BACKEND": "x11"}
        self.variables = folders | on_x
        return self

    def __exit__(self, *exception):
        self._server.terminate()
        self._server.communicate()

    def start_the_flowgraph(self, printed):
        """Press F6 as the editor's user does. Returns whether the nodes listen yet."""
        experiment = re.search(r"aircomp run '?(.*\.toml)", printed)
        if experiment is None:
            return False
        centre = tomllib.loads(Path(experiment[1]).read_text())["fc"]["endpoint"]
        if Path(centre.removeprefix("ipc://")).exists():
            return True
        # With no window manager, keys go to the window under the pointer. Escape answers the
        # editor's remark about xterm.
        keys = "mousemove 300 100 key Escape F6 sleep 0.5"
        subprocess.run(["xdotool", *keys.split()], env=self.variables | {"PATH": "/usr/bin"})
        return False

    def check_the_loopbacks_plots(self):
        wait_until(lambda: self._constellation_points() == 16, timeout_s=10)
        for half in np.array_split(self._blue(), 2):
            for plot in np.array_split(half, 2, axis=1):
                assert plot.sum() > 1000

    def _constellation_points(self):
        lower_right = self._blue()[_HEIGHT // 2 :, _WIDTH // 2 :]
        return ndimage.label(ndimage.binary_dilation(lower_right, iterations=4))[1]

    def _blue(self):
        """Where the plots' lines are. The screen's file ends with its pixels."""
        pixels = (self._folder / "Xvfb_screen0").read_bytes()[-4 * _WIDTH * _HEIGHT :]
        blue, green, red, _ = np.frombuffer(pixels, np.uint8).reshape(_HEIGHT, _WIDTH, 4).T
        return ((blue > 200) & (green < 130) & (red < 130)).T
