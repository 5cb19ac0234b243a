"""Pilots alone before the first slot, for the policies and the tracker to learn from."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from aircomp_sdr.policies import Policy

from .soundings import sound
from .transceiver import Transceiver

_CSI_SOUNDINGS = 200
# Far enough apart to meet new fades, if the channel fades with time.
_POLICY_SPACING_S = 0.04
_FEW_FRAMES, _TRAINING_FRAMES = 32, 96
_TRAINING_SPACING_S = 0.008
# A frequency that is good for one lead ahead needs several leads behind it.
_TRAINING_LEADS = 10


def warm_up(transceiver: Transceiver, policies: Collection[Policy], still: bool) -> None:
    """`still` says that bring-up saw no link's power change, which leaves less to learn."""
    plan, tracker = transceiver.plan, transceiver.tracker
    if plan.csi_error_var:
        _prime(transceiver, policies, _CSI_SOUNDINGS)
    while count := max(policy.soundings_wanted for policy in policies):
        _prime(transceiver, policies, count)
    if plan.predicts or plan.ofdm:
        lead_s = transceiver.exchange.lead_samples / plan.rate_hz
        frames = _TRAINING_FRAMES if plan.predicts and not still else _FEW_FRAMES
        spacing_s = max(_TRAINING_SPACING_S, _TRAINING_LEADS * lead_s / frames)
        for _ in sound(transceiver, frames, spacing_s, warm_up=True):
            pass
        tracker.train(transceiver.exchange.keep_alive)


def _prime(transceiver: Transceiver, policies: Collection[Policy], count: int) -> None:
    spacing_s = _POLICY_SPACING_S if transceiver.plan.tracked else 0.0
    states = [
        transceiver.tracker.state(np.array([pilot.time_samples]), pilot.slot)
        for reception in sound(transceiver, count, spacing_s, warm_up=True)
        if (pilot := reception.following) is not None
    ]
    gains = np.abs([links.gains[0] for links in states])
    for policy in policies:
        policy.prime(gains, states[-1].noise_var, states[-1].error_var[0])
        transceiver.exchange.keep_alive()
