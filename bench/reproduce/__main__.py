"""Train and measure the experiments, then print their tables and draw their plots."""

import argparse
import logging
import sys
from collections.abc import Sequence
from pathlib import Path

from spikeloom.core import InputError, SpikeloomError, limits

from . import plots, records, tables
from .experiments import EXPERIMENTS


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m bench.reproduce", description=__doc__)
    add, mode = parser.add_argument, parser.add_mutually_exclusive_group().add_argument
    add("names", nargs="*", metavar="NAME", help=f"by default all: {', '.join(EXPERIMENTS)}")
    mode("--quick", action="store_true", help="a few samples of each, to see that all of it runs")
    mode("--full", action="store_true", help="every recipe's whole schedule and all encoder seeds")
    mode("--recorded", action="store_true", help="train nothing: show and draw the recorded runs")
    add("--record", action="store_true", help="replace the recorded runs and shipped networks")
    add("--data", default="mnist", metavar="D", help="where MNIST's training split is")
    add("--nmnist", type=Path, metavar="D", help="real recordings to score on")
    add("--train-on-nmnist", action="store_true", help="train on them too, not on emulated spikes")
    add("--device", default="cpu")
    add("-o", "--output", type=Path, metavar="DIR", help="for checkpoints, networks and plots")
    return parser


def _train(args: argparse.Namespace, names: Sequence[str]) -> tuple[records.Records, Path]:
    from .runner import Bench

    mode = "quick" if args.quick else "full" if args.full else "standard"
    folder = args.output or Path(
        "build", "reproduce" if mode == "standard" else f"reproduce-{mode}"
    )
    if args.train_on_nmnist and not args.nmnist:
        raise InputError("--train-on-nmnist needs the recordings: add --nmnist D")
    if args.record and (args.quick or (not args.nmnist and any("nmnist" in n for n in names))):
        raise InputError("--record keeps real results only: no --quick, and --nmnist D for N-MNIST")
    if args.nmnist and not args.nmnist.exists():
        raise InputError(f"{args.nmnist}: no such file or folder. Give N-MNIST's folder or zip.")
    training = str(args.nmnist.absolute()) if args.train_on_nmnist else None
    bench = Bench(folder, mode, args.device, args.data, training, args.nmnist)
    bench.recordings  # noqa: B018 (a bad recording should stop the run before the training)
    found = {name: bench.run(EXPERIMENTS[name]) for name in names}
    if args.record:
        records.publish(folder, names)
    return found, folder


def main(argv: Sequence[str] | None = None) -> int:
    args = _parser().parse_args(argv)
    try:
        for name in args.names:
            limits.one_of("an experiment", name, tuple(EXPERIMENTS))
        if args.recorded:
            if args.names or args.record:
                raise InputError("--recorded shows every recorded run; give no NAME or --record")
            found = records.read(records.WEIGHTS, records.RUNS)
            folder = args.output or records.ROOT / "docs" / "img"
        else:
            found, folder = _train(args, args.names or list(EXPERIMENTS))
        plots.draw(found, folder)
    except SpikeloomError as error:
        print(f"reproduce: error: {error}", file=sys.stderr)
        return error.exit_status
    except KeyboardInterrupt:
        print("reproduce: interrupted; the same command carries on", file=sys.stderr)
        return 130
    for title, table in tables.tables(found).items():
        print(f"### {title}\n\n{table}\n")
    return 0


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s")
    logging.getLogger("spikeloom").setLevel(logging.INFO)
    sys.exit(main())
