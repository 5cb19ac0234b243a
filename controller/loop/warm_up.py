"""Pilots alone before the slots, for the policies and the tracker to learn from."""

from __future__ import annotations

import numpy as np

from aircomp_sdr.policies import Policy
from aircomp_sdr.tracking.tracker import LinkTracker

from ..settings.plan import Plan
from .bring_up import refine_frequencies
from .exchange import Exchange
from .scheduler import Scheduler

_CSI_SOUNDINGS = 200  # with `csi_error_var`, for the tracker to learn each link's mean power
# Far enough apart to meet new fades, if the channel fades with time.
_POLICY_SPACING_S = 0.04
# A spectrum takes more pilots to learn than a frequency does.
_FEW_FRAMES, _TRAINING_FRAMES = 32, 96
_TRAINING_SPACING_S = 0.008  # Doppler shifts of up to 62 Hz can be told apart
# A frequency that is good for one lead ahead needs several leads behind it.
_TRAINING_LEADS = 10
_RECENT_S, _RECENT_LEADS = 0.2, 3
# A free oscillator's frequency may have moved by more than a slot's pilots can tell.
_LONG_PAUSE_S, _LONG_PAUSE_LEADS = 2.0, 4


def prime_policies(
    plan: Plan,
    exchange: Exchange,
    pilots: Scheduler,
    tracker: LinkTracker,
    policies: dict[str, Policy],
) -> None:
    count = _CSI_SOUNDINGS if plan.csi_error_var else 0
    while count := count or max(policy.soundings_wanted for policy in policies.values()):
        states = [
            tracker.state(np.array([pilot.time_samples]), pilot.block)
            for reception in pilots.sound(count, _POLICY_SPACING_S * plan.tracked, warm_up=True)
            if (pilot := reception.following) is not None
        ]
        gains, count = np.abs([links.gains[0] for links in states]), 0
        noise_var = plan.scheme.noise_var(states[-1].noise_var)
        error_var = plan.scheme.error_var(states[-1])[0]
        for policy in policies.values():
            policy.prime(gains, noise_var, error_var)
            exchange.keep_alive()


def train_tracker(
    plan: Plan, exchange: Exchange, pilots: Scheduler, tracker: LinkTracker, still: bool
) -> None:
    """`still` says that bring-up saw no link's power change, which leaves less to learn."""
    if plan.predicts or plan.ofdm:
        frames = _TRAINING_FRAMES if plan.predicts and not still else _FEW_FRAMES
        length_s = _TRAINING_LEADS * exchange.lead.samples / plan.rate_hz
        for _ in pilots.sound(frames, max(_TRAINING_SPACING_S, length_s / frames), warm_up=True):
            pass
        tracker.train(exchange.lead.samples, exchange.keep_alive)


def refresh(plan: Plan, exchange: Exchange, pilots: Scheduler, tracker: LinkTracker) -> None:
    """After a pause, order the pilots that a good forecast needs. They are left in flight."""
    lead_samples, now_samples = exchange.lead.samples, exchange.now_samples()
    pause_samples = max(_LONG_PAUSE_S * plan.rate_hz, _LONG_PAUSE_LEADS * lead_samples)
    if plan.free_clocks.any() and now_samples - exchange.free_samples > pause_samples:
        refine_frequencies(plan, exchange, pilots, tracker)
    recent_samples = max(_RECENT_S * plan.rate_hz, _RECENT_LEADS * lead_samples)
    spacing_samples = round(_TRAINING_SPACING_S * plan.rate_hz)
    for _ in range(tracker.pilots_missing(exchange.now_samples() - recent_samples)):
        blocks = exchange.spare_block(), exchange.spare_block()
        pilots.send_pilots(*blocks, None, spacing_samples, warm_up=True)
