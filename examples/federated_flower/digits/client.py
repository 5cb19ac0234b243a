"""An ordinary Flower client, but for its mod."""

import torch
from flwr.app import ArrayRecord, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp

from . import network
from .air import submit_mod

app = ClientApp(mods=[submit_mod])


@app.train()
def train(message, context):
    done, run = message.content["config"]["server-round"] - 1, context.run_config
    torch.manual_seed(hash((run["seed"], done, context.node_config["number"])))
    images, labels = network.load(context.node_config["data"])
    model = network.new_model()
    model.load_state_dict(message.content["arrays"].to_torch_state_dict())
    network.train(model, images, labels, share_left=1 - done / run["rounds"])
    metrics = MetricRecord({"num-examples": len(labels)})
    content = RecordDict({"arrays": ArrayRecord(model.state_dict()), "metrics": metrics})
    return Message(content, reply_to=message)
