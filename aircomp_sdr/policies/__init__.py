"""Power-control policies as the slot loop runs them."""

from .base import Decision, Denoising, Policy, PolicySetup, Signalling
from .registry import POLICY_NAMES, check_parameters, check_policy_name, make_policy

__all__ = [
    "POLICY_NAMES",
    "Decision",
    "Denoising",
    "Policy",
    "PolicySetup",
    "Signalling",
    "check_parameters",
    "check_policy_name",
    "make_policy",
]
