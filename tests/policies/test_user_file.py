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
