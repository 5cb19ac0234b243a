"""The model, and how it is trained and tested. Nothing here knows of the air."""

import numpy as np
import torch
from torch import nn

EPOCHS, BATCH, STEP = 2, 32, 0.1


def new_model():
    return nn.Sequential(
        *(nn.Conv2d(1, 16, 3, padding=1, bias=False), nn.BatchNorm2d(16), nn.ReLU()),
        *(nn.Conv2d(16, 32, 3, stride=2, padding=1, bias=False), nn.BatchNorm2d(32), nn.ReLU()),
        *(nn.Flatten(), nn.Linear(32 * 4 * 4, 10)),
    )


def load(path):
    with np.load(path) as data:
        return torch.from_numpy(data["images"]), torch.from_numpy(data["labels"])


def train(model, images, labels, share_left):
    """The step shrinks with the rounds, so that the last one's luck does not decide the result."""
    for _ in range(EPOCHS):
        for batch in torch.randperm(len(labels)).tensor_split(max(len(labels) // BATCH, 1)):
            model.zero_grad()
            nn.functional.cross_entropy(model(images[batch]), labels[batch]).backward()
            # Flower starts a process for each round, and torch.optim takes seconds to load.
            with torch.no_grad():
                for parameter in model.parameters():
                    parameter -= STEP * share_left * parameter.grad


@torch.no_grad()
def accuracy_percent(model, images, labels):
    scores = model.eval()(images)
    if not scores.isfinite().all():
        raise RuntimeError("the model gives NaN or infinity")
    return 100 * (scores.argmax(dim=1) == labels).double().mean().item()
