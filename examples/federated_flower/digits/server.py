"""An ordinary Flower server, but for its strategy."""

import json
from dataclasses import asdict
from pathlib import Path

import torch
from flwr.app import ArrayRecord
from flwr.serverapp import ServerApp
from flwr.serverapp.strategy import FedAvg

from aircomp_sdr.controller import Testbed

from . import network
from .air import OverTheAir

app = ServerApp()


@app.main()
def main(grid, context):
    run = context.run_config
    folder, accuracies = Path(run["folder"]), []
    torch.manual_seed(run["seed"])
    model, test_set = network.new_model(), network.load(folder / "test.npz")

    def test(server_round, arrays):
        model.load_state_dict(arrays.to_torch_state_dict())
        accuracies.append(network.accuracy_percent(model, *test_set))
        print(f"round {server_round}: {accuracies[-1]:.1f}% of the test images are read right")

    def train(strategy):
        strategy.start(grid, ArrayRecord(model.state_dict()), run["rounds"], evaluate_fn=test)

    options = {"min_train_nodes": run["clients"], "fraction_evaluate": 0.0}
    result = {"accuracy_percent": accuracies}
    if run["exact"]:
        train(FedAvg(**options))
    else:
        with Testbed(folder / "rig.toml") as testbed:
            train(OverTheAir(testbed, **options))
        result |= asdict(testbed.usage) | {"power_used": testbed.usage.power_used.tolist()}
        del result["energy"]
    (folder / "result.json").write_text(json.dumps(result))
