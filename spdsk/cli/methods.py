"""``spdsk methods``."""

import argparse

SUMMARY = "list the methods that compare knows by name"


def run(arguments: argparse.Namespace) -> int:
    from spdsk.evaluation.suites.choosing import SUITES
    from spdsk.methods import DEFAULT_METHODS, STEPS

    print("A method is [features+][aligner+...]classifier, or [ra+]signal classifier:")
    print("  auto   ra+mdm   ra+dldct+tslr   filterbank+ra+token-transformer   ra+repspd")
    print("Parameters go in brackets, and braces search them by nested cross-validation:")
    print("  'ra+dct(n_components=6)+tslr(C={0.01,0.1,1})'")
    for role in dict.fromkeys(step.role for step in STEPS.values()):
        print(f"\n{role}:")
        for name, step in STEPS.items():
            if step.role == role:
                print(f"  {name:<19}{step.estimator:<28}{step.summary}")
    print(f"\nThe default comparison: {' '.join(DEFAULT_METHODS)}")
    print("Steps from braindecode and spd_learn need: pip install 'spdsk[baselines]'")
    print(f"Whole comparisons, for compare --suite: {' '.join(SUITES)}")
    return 0
