"""``spdsk check-device``."""

import argparse

from spdsk.cli.printing import say

SUMMARY = "train every network on a GPU and on the CPU, and compare the results"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", nargs="?", default="cuda", help="a torch device (default: cuda)")


def run(arguments: argparse.Namespace) -> int:
    import torch

    from spdsk.evaluation.devices import check_networks

    say(f"torch {torch.__version__}: {arguments.device} against the CPU, on simulated data")
    failed = 0
    for name, agrees, finding in check_networks(arguments.device):
        say(f"{name:<46}{'ok' if agrees else 'FAILED':<8}{finding}")
        failed += not agrees
    return int(failed > 0)
