"""What the code that GRC generates imports. `aircomp grc` puts this folder on the path.

So the modules beside this one have names that shadow nothing.
"""

import importlib
import runpy
from pathlib import Path

runpy.run_path(str(Path(__file__).resolve().parents[1] / "bootstrap.py"))["load_packages"]()

_nodes = importlib.import_module("aircomp_sdr.flowgraphs.grc.node_blocks")
Channel, Device, FusionCentre = _nodes.Channel, _nodes.Device, _nodes.FusionCentre
SlotView = importlib.import_module("aircomp_sdr.flowgraphs.grc.slot_view").SlotView
