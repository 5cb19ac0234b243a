"""All that a Flower app needs to average in the air: a mod for its clients, and a strategy."""

from flwr.app import Array, ArrayRecord
from flwr.serverapp.strategy import FedAvg

from aircomp_sdr.controller import Device


def submit_mod(message, context, call_next):
    """Hands the model's change to this client's node, and takes the model out of the reply."""
    name = message.content.get("config", {}).get("submission")
    if name is None:
        return call_next(message, context)
    before = {key: array.numpy() for key, array in message.content["arrays"].items()}
    reply = call_next(message, context)
    after = reply.content.pop("arrays")
    change = {key: after[key].numpy() - before[key] for key in before}
    with Device(context.node_config["rig"], context.node_config["number"]) as device:
        device.submit(name, change, weight=reply.content["metrics"]["num-examples"])
    return reply


class OverTheAir(FedAvg):
    """FedAvg, with the mean of the clients' changes taken by a `Testbed`."""

    def __init__(self, testbed, **options):
        super().__init__(**options)
        self.testbed = testbed

    def configure_train(self, server_round, arrays, config, grid):
        self.model, self.name = arrays, f"run-{grid.run.run_id}-round-{server_round}"
        config["submission"] = self.name
        return super().configure_train(server_round, arrays, config, grid)

    def aggregate_train(self, server_round, replies):
        contents = [reply.content for reply in replies if reply.has_content()]
        if any(content.array_records for content in contents):
            raise RuntimeError("a client sent its model over the network; it needs submit_mod")
        # A client submits before it replies, so there is nobody left to wait for.
        change = self.testbed.collect(self.name, timeout_s=0).value
        # A counter's sum is a scalar, and `[...]` makes it the array that Flower wants.
        moved = {key: Array((old.numpy() + change[key])[...]) for key, old in self.model.items()}
        return ArrayRecord(moved), self.train_metrics_aggr_fn(contents, self.weighted_by_key)
