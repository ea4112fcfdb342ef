"""Arguments that several verbs share."""

import argparse
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ..core import Architecture


def positive(text: str) -> int:
    try:
        if (value := int(text)) > 0:
            return value
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"needs a whole number of 1 or more, not {text!r}")


def _per_layer(text: str) -> int | tuple[int, ...]:
    values = tuple(map(positive, text.split(",")))
    return values[0] if len(values) == 1 else values


def add_network(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("network", metavar="NET", help="a network file, or a shipped name: mnist")


def add_architecture(parser: argparse.ArgumentParser, default: str = "1") -> None:
    for flag, meaning in (
        ("--lanes", "input spikes that a layer takes at once"),
        ("--fold", "cycles spent on one weight row"),
    ):
        parser.add_argument(
            flag,
            type=_per_layer,
            metavar=flag[2].upper(),
            help=f"{meaning}: one number, or one per layer as in 2,1,1 (default: {default})",
        )


def architecture(args: argparse.Namespace) -> "Architecture":
    from ..core import Architecture

    return Architecture(lanes=args.lanes or 1, fold=args.fold or 1)
