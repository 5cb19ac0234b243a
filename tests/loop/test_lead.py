"""The lead on a running clock, given a host's delays."""

import numpy as np
import pytest

from aircomp_sdr.controller.launch import resolve
from aircomp_sdr.controller.loop.lead import Lead
from aircomp_sdr.controller.settings.loading import load_settings

LATENCY = 5000


def new_lead(**settings):
    plan = resolve(load_settings(None, {"radio": "usrp", "realtime": True, **settings})).plan
    return Lead(plan, LATENCY / plan.rate_hz)


def late_frames(lead, delays):
    late = 0
    for delay in delays:
        slack = lead.samples - LATENCY - delay
        lead.take_frame(lead.samples, slack, slack < 0)
        late += slack < 0
    return late


def test_it_grows_on_a_slow_host_and_shrinks_on_a_quick_one():
    lead, rng = new_lead(), np.random.default_rng(0)
    assert late_frames(lead, rng.gamma(8, 5000, 2000)) < 20
    assert 80_000 < lead.samples < 160_000
    assert late_frames(lead, rng.uniform(2000, 4000, 400)) == 0
    assert lead.samples == pytest.approx(12_000, rel=0.02)


def test_one_long_stall_does_not_make_it_long():
    lead = new_lead()
    late_frames(lead, [4000] * 50 + [500_000])
    assert 12_000 < lead.samples < 25_000


@pytest.mark.parametrize(
    ("settings", "samples"), [({"sync.lead_s": 0.03}, 30_000), ({"realtime": False}, 20_000)]
)
def test_a_number_in_the_file_fixes_it_and_so_does_lockstep(settings, samples):
    lead = new_lead(**settings)
    late_frames(lead, [90_000] * 50)
    assert lead.samples == samples


@pytest.mark.parametrize(("lead_s", "buffers"), [(0.14, 2), (0.2, 6), (0.41, 15), (None, None)])
def test_a_virtual_hackrfs_queue_fits_in_the_lead_that_a_real_one_had(lead_s, buffers):
    plan = resolve(load_settings(None, {"radio": "hackrf", "sync.lead_s": lead_s})).plan
    assert plan.nodes[0].radio.buffers == buffers
