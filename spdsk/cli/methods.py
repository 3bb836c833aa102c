"""``spdsk methods``."""

import argparse

from spdsk.cli.printing import say

SUMMARY = "list the methods that compare knows by name"


def run(arguments: argparse.Namespace) -> int:
    from spdsk.evaluation.suites.choosing import SUITES
    from spdsk.methods import DEFAULT_METHODS, STEPS

    say("A method is [features+][aligner+...]classifier, or [ra+]signal classifier:")
    say("  auto   ra+mdm   ra+dldct+tslr   filterbank+ra+token-transformer   ra+repspd")
    say("Parameters go in brackets, and braces search them by nested cross-validation:")
    say("  'ra+dct(n_components=6)+tslr(C={0.01,0.1,1})'")
    for role in dict.fromkeys(step.role for step in STEPS.values()):
        say(f"\n{role}:")
        for name, step in STEPS.items():
            if step.role == role:
                say(f"  {name:<19}{step.estimator:<28}{step.summary}")
    say(f"\nThe default comparison: {' '.join(DEFAULT_METHODS)}")
    say("Steps from braindecode and spd_learn need: pip install 'spdsk[baselines]'")
    say(f"Whole comparisons, for compare --suite: {' '.join(SUITES)}")
    return 0
