"""`spikeloom data`: how a file is read, and the options that would read it otherwise."""

import argparse
from typing import TYPE_CHECKING, Any

from . import options
from .output import print_json, print_line, print_table

if TYPE_CHECKING:
    from ..data import Dataset

_CLASSES_SHOWN = 20
# The options that change how each kind of data becomes samples.
_SHAPED_BY = {
    "pictures": "--size, --colour, --prepare",
    "series": "--role, --window, --hop, --before",
    "events": "--steps, --window, --windows, --sensor, --crop, --size, --polarity",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("data", metavar="FILE", help="a data set's name, folder or file")
    add("-o", "--output", metavar="PNG", help="draw a few samples as a network would get them")
    add(
        "--network",
        metavar="NET",
        help="read the data as this network does (default: as training a new one would)",
    )
    add(
        "--split",
        choices=("train", "validation", "test"),
        help="the split to show (default: test, or train if there is no other)",
    )
    steps = "the time steps into which events are binned (default: the network's, or 16)"
    add("--steps", type=options.positive, metavar="T", help=steps)
    options.add_reading(parser)


def run(args: argparse.Namespace) -> int:
    from .. import describe_data

    settings = options.reading(args) | {
        "split": args.split,
        "output": args.output,
        "steps": args.steps,
    }
    described = describe_data(args.data, args.network, **settings)
    dataset, found, drawn = described.dataset, described.facts, described.drawing
    if args.json:
        print_json(found)
        return 0
    print_table(_summary(dataset, found))
    if dataset.parts:
        print_line()
        parts = [(part.name, part.role, part.holds, part.why) for part in dataset.parts]
        print_table([("part", "role", "holds", "told by"), *parts])
    if dataset.parts and found["format"] not in ("recordings of events", "built in"):
        print_line(f"--role PART=ROLE changes a role to one of: {', '.join(options.ROLES)}.")
    if dataset.notes:
        print_line("\n" + "\n".join(dataset.notes))
    if drawn:
        print_line(f"\nWrote {args.output}. {drawn}")
    return 0


def _summary(dataset: "Dataset", found: dict[str, Any]) -> list[tuple[str, str, str]]:
    from ..core.words import counted

    rows = [("", "taken for", "changed by"), ("format", found["format"], "")]
    if found["split"]:
        rows.append(("split", f"{found['split']}, of {', '.join(found['splits'])}", "--split"))
    size = counted(dataset.shape[-1], "input")
    if dataset.kind == "pictures" and dataset.reading.shape:
        size = " × ".join(map(str, dataset.reading.shape)) + " pixels"
    if dataset.has_steps:
        fewest = "" if dataset.lengths is None else f"{dataset.lengths.min():,} to "
        size = f"{fewest}{counted(dataset.shape[1], 'step')} of {size}"
    rows.append(("kind", dataset.kind, "--kind"))
    rows.append(("samples", f"{len(dataset):,}, of {size}", _SHAPED_BY.get(dataset.kind, "--role")))
    if found["groups"]:
        rows.append(("groups", f"{found['groups']:,}", "--role"))
    if found["values"]:
        each = "step" if dataset.labels_per_step else "sample"
        rows.append(
            ("values", f"{len(found['values'])} for each {each}", "--label-column, --answers")
        )
        return rows + [("", f"  {line}", "") for line in found["values"][:_CLASSES_SHOWN]]
    classes = found["classes"] or {}
    each = ", counted in steps" * dataset.labels_per_step
    rows.append(("classes", f"{len(classes) or 'no labels'}{each}", "--label-column, --role"))
    counts = [f"{name[:30]}: {count:,}" for name, count in classes.items()]
    if len(counts) > _CLASSES_SHOWN:
        counts[_CLASSES_SHOWN:] = [f"and {len(counts) - _CLASSES_SHOWN:,} more"]
    return rows + [("", f"  {line}", "") for line in counts]
