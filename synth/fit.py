"""A quick estimate of whether a shape fits a device, and the search for one that does."""

from collections.abc import Iterator

from ..core import Architecture, LayerShape, Network, Shape, hardware_shape
from ..core.memorymap import tiles
from .flow import Demand, Device

# The (depth, width) that one block RAM can take.
_BLOCK_MODES = {
    "ecp5": ((512, 36), (1024, 18), (2048, 9), (4096, 4), (8192, 2), (16384, 1)),
    "ice40": ((256, 16), (512, 8), (1024, 4), (2048, 2)),
}
_SINGLE_PORT_MODE = (16384, 16)
_BLOCKS_PER_SINGLE_PORT = 32  # Yosys takes a single-port RAM where it replaces more blocks.
_SHALLOWEST_BLOCK = {"ecp5": 64, "ice40": 5}  # Shallower memories become logic.


def _memories(layer: LayerShape) -> Iterator[tuple[int, int]]:
    for tile in tiles(layer):
        yield from ((store.depth, store.width) for store in tile.stores)
        yield from (
            (layer.fold, tile.units * bits) for bits in (layer.widths.sum, layer.widths.state)
        )


def _count(depth: int, width: int, mode: tuple[int, int]) -> int:
    return -(-depth // mode[0]) * -(-width // mode[1])


def demand(shape: Shape, device: Device) -> Demand:
    """What the core and a serial link need. RAM is counted as Yosys maps it.

    Logic is a rough count of adder, multiplexer and register bits, fitted to the shipped designs.
    """
    blocks = single_port = 0
    # On an iCE40, a flip-flop that no LUT feeds takes a logic cell of its own.
    loose = 1 if device.family == "ice40" else 0
    luts: float = 600 + loose * (700 + shape.inputs) + 3 * shape.outputs * shape.score_bits
    for index, layer in enumerate(shape.layers):
        widths = layer.widths
        luts += (
            100 * layer.lanes + layer.inputs * (1.1 + loose * (index > 0)) + loose * layer.neurons
        )
        adders = widths.sum * (1 + (layer.fold > 1)) + widths.stored + 4 * widths.state
        luts += layer.units * (adders + (2 * layer.lanes + loose) * widths.weight + 10)
        for depth, width in _memories(layer):
            if depth < _SHALLOWEST_BLOCK[device.family]:
                luts += width * (depth if loose else (depth > 1) * -(-depth // 16))
                continue
            needed = min(_count(depth, width, mode) for mode in _BLOCK_MODES[device.family])
            large = _count(depth, width, _SINGLE_PORT_MODE)
            if device.single_port_rams and needed > _BLOCKS_PER_SINGLE_PORT * large:
                single_port += large
            else:
                blocks += needed
    return Demand(round(luts), blocks, single_port)


def least_folded(network: Network, device: Device) -> Architecture | None:
    """The quickest one-lane architecture that should fit, if any does.

    Later layers are folded as far as they can be without outlasting the first at full activity.
    """
    first = network.layers[0]
    folds = sorted({-(-first.outputs // units) for units in range(1, first.outputs + 1)})
    candidates = [Architecture()] + [
        Architecture(
            fold=[min(x.outputs, max(1, fold * first.inputs // x.inputs)) for x in network.layers]
        )
        for fold in folds
    ]
    for architecture in candidates:
        if not demand(hardware_shape(network, architecture), device).shortfalls(device):
            return architecture
    return None


def ram_bits(device: Device) -> int:
    """All the RAM that could hold weights."""
    depth, width = _BLOCK_MODES[device.family][0]
    large = _SINGLE_PORT_MODE[0] * _SINGLE_PORT_MODE[1]
    return device.block_rams * depth * width + device.single_port_rams * large
