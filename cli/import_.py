"""`spikeloom import`: a NIR file in, an integer network out."""

import argparse
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any

from . import options, workload
from .output import note, print_json, print_line, print_table, working

if TYPE_CHECKING:
    from ..core.nir import Imported


_NEURONS = ("reset", "reset_value", "threshold", "fires", "spikes")
_OF_ONE_TOOL = ("norm_input", "neuron_bias", "min_v_mem")
_OTHERS = ("exporter", "dt", "transposed", "readout", "weight_bits", "decay_bits", "membrane_bits")


def _words(text: str) -> list[str]:
    return [word.strip() for word in text.split(",")]


def _numbers(text: str) -> list[float]:
    try:
        return list(map(float, _words(text)))
    except ValueError:
        raise argparse.ArgumentTypeError(f"needs numbers, as in 0.5,0, not {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("network", metavar="FILE.nir", help="the NIR file to read")
    add("-o", "--output", required=True, metavar="FILE", help="the network to write")
    add(
        "--exporter",
        choices=("snntorch", "norse", "sinabs", "spikingjelly", "rockpool", "spyx", "nir"),
        help="the tool that wrote it (default: told from its values)",
    )
    add("--dt", type=float, metavar="S", help="the time step, in seconds (default: the exporter's)")
    order = "whether its weights are [in, out] (default: only Spyx's, before 1.0)"
    add("--transposed", action=argparse.BooleanOptionalAction, help=order)
    readouts = ("counts", "potentials", "final", "peak")
    add("--readout", choices=readouts, help="default: counts, or potentials if it has no spikes")
    add("--weight-bits", type=int, metavar="N", help="2 to 16 (default: 7)")
    add("--decay-bits", type=int, metavar="N", help="1 to 16 (default: as many as the decay needs)")
    add(
        "--max-steps", type=options.positive, metavar="T", help="the longest sample (default: 1024)"
    )
    add("--membrane-bits", type=int, metavar="N", help="make potentials saturate at this width")
    workload.add_data_arguments(
        parser, "compare float and integer on this data", "per sample (default: 16)"
    )
    add = parser.add_argument_group(
        "neurons, where the file leaves them open",
        "Each takes one value, or one for each layer, as in --reset subtract-late,none. "
        "The defaults are the exporter's.",
    ).add_argument
    resets = "what a spike does: zero, subtract, subtract-late, value or none"
    add("--reset", type=_words, metavar="R", help=resets)
    add("--reset-value", type=_numbers, metavar="V", help="the potential after a spike")
    add("--threshold", type=_numbers, metavar="V", help="in place of the file's")
    add("--fires", type=_words, metavar="F", help="above the threshold, or at it too: above or at")
    add("--spikes", type=_words, metavar="S", help="of the float neuron in a step: one or many")
    add("--norm-input", type=_words, metavar="N", help="Sinabs' norm_input: on or off")
    add("--neuron-bias", type=_numbers, metavar="B", help="added to the potential at every step")
    add("--min-v-mem", type=_numbers, metavar="V", help="the float neuron's lowest potential")


def run(args: argparse.Namespace) -> int:
    from ..core.nir import import_nir
    from ..core.nir.importing import MAX_STEPS
    from ..data.loading import NAMES
    from ..sim.fidelity import firing_warnings

    names = (*_NEURONS, *_OF_ONE_TOOL, *_OTHERS, "max_steps", "steps")
    given = {name: getattr(args, name) for name in names}
    given["encoding"] = args.encoder
    if args.steps and args.steps > MAX_STEPS:
        given["max_steps"] = args.max_steps or args.steps
    imported = import_nir(args.network, **{k: v for k, v in given.items() if v is not None})
    network, work, figures = imported.network, None, {}
    if args.data is not None:
        work = workload.load_workload(args, network)
        with working("Comparing the float and the integer network"):
            figures = _compare(imported, work)
        network = replace(
            network,
            dataset=args.data if args.data in NAMES else network.dataset,
            encoding=work.encoder,
            steps=figures["steps"],
            provenance={**network.provenance, "reading": work.dataset.reading.recorded()},
        )
    warnings = firing_warnings(network, work.spikes if work else None)
    network.save(args.output)
    for warning in warnings:
        note(warning)

    facts = {
        "output": args.output,
        "sizes": network.sizes,
        "neurons": [layer.neuron for layer in network.layers],
        "weight_bits": network.weight_bits,
        "assumptions": imported.assumptions,
        "warnings": warnings,
    }
    if args.json:
        print_json(facts | figures)
        return 0
    print_line("\n".join(imported.assumptions))
    if work:
        print_line()
        work.print_heading()
        _print(figures)
    sizes, neurons = "-".join(map(str, network.sizes)), ", ".join(facts["neurons"])
    print_line(f"\nWrote {args.output}: {sizes} ({neurons}), {network.weight_bits}-bit weights.")
    return 0


def _compare(imported: "Imported", work: workload.Workload) -> dict[str, Any]:
    from ..sim.fidelity import measure_fidelity

    found = measure_fidelity(imported.network, imported.real_layers, work.spikes)
    summary = work.summary(found.integer_predictions)
    return summary | {
        "float_accuracy": work.summary(found.real_predictions)["accuracy"],
        "integer_accuracy": summary["accuracy"],
        "same_answers": float((found.real_predictions == found.integer_predictions).mean()),
        "spike_agreement": [layer and asdict(layer) for layer in found.layers],
    }


def _print(figures: dict[str, Any]) -> None:
    names = ("float_accuracy", "integer_accuracy", "same_answers")
    print_table((n.replace("_", " "), f"{figures[n]:.2%}") for n in names if figures[n] is not None)
    rows: list[tuple[str, ...]] = [
        ("layer", "spike agreement", "spikes in common", "float spikes a step", "integer")
    ]
    for index, layer in enumerate(figures["spike_agreement"]):
        formats = ("{equal:.2%}", "{overlap:.2%}", "{real_spikes:.2f}", "{integer_spikes:.2f}")
        rows.append((str(index), *(f.format_map(layer) if layer else "-" for f in formats)))
    print_line()
    print_table(rows)
