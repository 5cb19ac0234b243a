import sys

import numpy as np
import pytest

from aircomp_sdr import InputError
from aircomp_sdr.policies import PolicySetup, check_policy_name, make_policy

HEAD = "def policy(gain, budget, noise_var):\n"


def load(tmp_path, source, **setup):
    path = tmp_path / "mine.py"
    path.write_text(source)
    return make_policy(str(path), PolicySetup(np.ones(2), **setup))


def decide(policy, gain=(1.0, 2.0)):
    return policy.decide(np.asarray(gain)[:, None], 0.1, np.zeros(2))


def test_may_exceed_the_budget_but_not_the_peak_cap(tmp_path):
    policy = load(tmp_path, HEAD + "    return 5 * budget, 2", peak_power=np.array([9, 3]))
    power, eta = decide(policy)
    assert (power.tolist(), eta.tolist()) == ([[5], [3]], [2])


def test_gets_copies(tmp_path):
    policy = load(tmp_path, HEAD + "    gain *= 3\n    budget *= 3\n    return budget, 1")
    gain = np.ones(2)
    decide(policy, gain)
    assert gain.tolist() == policy.setup.budget.tolist() == [1, 1]


def test_the_reference_shares_no_state(tmp_path):
    policy = load(tmp_path, f"seen = []\n{HEAD}    seen.append(1)\n    return budget, len(seen)")
    rule = policy.reference(np.empty((0, 2)), 0.1)
    assert [rule(np.ones((2, 1))).eta[0] for _ in range(2)] == [1, 2]
    assert decide(policy).eta == 1


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("x = 1\ndef policy(:", "mine.py, line 2"),
        ("\n\nimport no_such_module", "mine.py, line 3: ModuleNotFoundError"),
        ("raise SystemExit", "line 1: SystemExit"),
        ("x = 1", "must define policy"),
        ("\ndef policy(gain): pass", "line 2: TypeError"),
        (HEAD + "    x = 1\n    return 1 / 0", "line 3: ZeroDivisionError"),
        (HEAD + "    pass", "line 1.*the pair"),
        (HEAD + "    return [1], 1", r"shape \(2,\)"),
        (HEAD + "    return [1, -1], 1", r"power\[1\] is -1"),
        (HEAD + "    return [float('nan'), 1], 1", "finite"),
        (HEAD + "    return 1j * budget, 1", "real"),
        (HEAD + "    return budget, 0", "eta must be one number above 0"),
        (HEAD + "    return budget, gain", "eta must be one number"),
    ],
)
def test_faults_are_located(tmp_path, source, message):
    with pytest.raises(InputError, match=message):
        decide(load(tmp_path, source))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.py does not exist"):
        check_policy_name(str(tmp_path / "absent.py"))


CLASS = """
class Mine:
    def __init__(self, step=1):
        self.step, self.eta = step, 0

    def __call__(self, gain, budget, noise_var, scale=1):
        self.eta += self.step
        return scale * budget, self.eta

policy = Mine
"""


def test_a_class_has_parameters_and_state(tmp_path):
    policy = load(tmp_path, CLASS, parameters={"step": 3, "scale": 2})
    policy.reference(np.empty((0, 2)), 0.1)(np.ones((2, 1)))
    assert [decide(policy).eta.item() for _ in range(2)] == [3, 6]
    assert decide(policy).power.tolist() == [[2], [2]]


def test_it_is_told_what_it_asks_for_on_each_carrier(tmp_path):
    source = (
        "def policy(gain, budget, noise_var, slot, *, h, error_var=None, carrier):\n"
        "    return h.imag + error_var, 10 * slot + carrier"
    )
    policy, h = load(tmp_path, source), np.array([[1j, 2j], [3 + 4j, 5]])
    power, eta = policy.decide_in(7, h, 0.1, np.array([0.5, 0.25]))
    assert (power.tolist(), eta.tolist()) == ([[1.5, 2.5], [4.25, 0.25]], [70, 71])
    rule = policy.reference_in(8, h, policy.reference(np.empty((0, 2)), 0.1))
    power, eta = rule(np.abs(h))
    assert power == pytest.approx(h.imag) and eta.tolist() == [80, 81]


def test_an_argument_with_its_own_default_is_left_alone(tmp_path):
    assert decide(load(tmp_path, "policy = lambda h, budget, n, slot=5: (h, slot)")).eta == 5


def test_each_copy_of_a_file_has_its_own_neighbours(tmp_path):
    source = (
        f"import helper\n{HEAD}    from parts.late import START\n"
        "    helper.seen.append(1)\n    return budget, START + len(helper.seen)"
    )
    policies, path = [], list(sys.path)
    for start in 10, 20:
        (folder := tmp_path / str(start)).joinpath("parts").mkdir(parents=True)
        (folder / "helper.py").write_text("seen = []")
        (folder / "parts/late.py").write_text(f"START = {start}")
        policies.append(load(folder, source))
    policies[0].reference(np.empty((0, 2)), 0.1)(np.ones((2, 1)))
    assert [decide(policy).eta.item() for policy in policies * 2] == [11, 21, 12, 22]
    assert sys.path == path and not {"helper", "parts", "parts.late"} & set(sys.modules)


@pytest.mark.parametrize(
    "source",
    [
        "seen = []\ndef note(): seen.append(1); return len(seen)\nf = lambda g, b, n: (b, note())",
        "n = 0\ndef f(g, b, v):\n    global n\n    n += 1\n    return b, n",
        "def f(g, b, v, seen=[]):\n    seen.append(1)\n    return b, len(seen)",
        "def m(n):\n def f(g, b, v):\n  nonlocal n; n += 1; return b, n\n return f\nf = m(0)",
        "def f(g, b, v):\n    f.n += 1\n    return b, f.n\nf.n = 0",
        CLASS + "f = Mine()",
        CLASS + "f = Mine().__call__",
    ],
)
def test_true_channels_cannot_reach_an_object_through_its_state(source):
    exec(source, cell := {})
    policy = make_policy(cell["f"], PolicySetup(np.ones(2)))
    rule = policy.reference(np.empty((0, 2)), 0.1)
    assert [rule(np.ones((2, 1))).eta[0] for _ in range(2)] == [1, 2]
    assert decide(policy).eta == 1
