"""Choosing how a network goes onto a board, or saying at once why it cannot."""

from ..core import (
    Architecture,
    InputError,
    Network,
    Shape,
    hardware_shape,
    limits,
    load,
    shipped_names,
)
from ..synth.fit import TOLERANCE, demand, least_folded, ram_bits
from .boards import Board, boards


def find_board(name: str) -> Board:
    return boards()[limits.one_of("the board", name, tuple(boards()))]


def plan(network: Network, board: Board, architecture: Architecture | None = None) -> Shape:
    """The shape for `board`: that of `architecture`, or else the least folded that fits."""
    chosen = architecture or least_folded(network, board.device)
    shape = hardware_shape(network, chosen)
    # Where the estimate could be wrong, the tools decide.
    short = demand(shape, board.device).shortfalls(board.device, 1 + TOLERANCE)
    if not short:
        return shape
    problem = f"this design does not fit the {board.name}: it needs {' and '.join(short)}"
    if fitting := least_folded(network, board.device):
        folds = ",".join(str(fold) for _, fold in fitting.per_layer(len(network.layers)))
        raise InputError(f"{problem}. It would fit with --lanes 1 --fold {folds}.")
    larger = [name for name, other in boards().items() if least_folded(network, other.device)]
    smaller = [name for name in shipped_names() if least_folded(load(name), board.device)]
    ways = [f"--board {name}" for name in larger] + [f"the network {name}" for name in smaller]
    raise InputError(
        f"{problem}, and no fold helps. Its weights take "
        f"{network.weight_count * network.weight_bits // 8000:,} kB, and the board has "
        f"{ram_bits(board.device) // 8000:,} kB of RAM in all. "
        f"What would fit: {', '.join([*ways, 'fewer neurons or weight bits'])}."
    )
