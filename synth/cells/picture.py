"""A picture of a placement, with a colour for each block."""

import io

from ...core.system.process import require_package
from ..blocks import BLOCKS
from .die import Die
from .lef import Layouts
from .netlist import Netlist

_COLOURS = dict(zip(BLOCKS, ("#d55e00", "#0072b2", "#009e73", "#cc79a7", "#e69f00"), strict=True))


def placement_png(netlist: Netlist, layouts: Layouts, die: Die) -> bytes:
    require_package("matplotlib", "layout")
    from matplotlib.collections import PolyCollection
    from matplotlib.figure import Figure
    from matplotlib.patches import Patch

    figure = Figure(figsize=(8, 7), layout="constrained")
    axes = figure.subplots()
    for block, colour in _COLOURS.items():
        for are_macros in (True, False):
            boxes = []
            for each in netlist.instances:
                if each.block == block and each.cell.is_memory == are_macros:
                    size = layouts.outlines[each.cell.name]
                    xs = each.x - size.width / 2, each.x + size.width / 2
                    ys = each.y - size.height / 2, each.y + size.height / 2
                    boxes.append([(xs[0], ys[0]), (xs[1], ys[0]), (xs[1], ys[1]), (xs[0], ys[1])])
            shade = 0.15 if are_macros else 1
            axes.add_collection(PolyCollection(boxes, facecolor=colour, linewidth=0, alpha=shade))
    axes.set(xlim=(0, die.width), ylim=(0, die.height), aspect=1, xlabel="µm", ylabel="µm")
    axes.set_title("Placed, not routed. The pale boxes are SRAM macros.")
    keys = [Patch(color=colour, label=block) for block, colour in _COLOURS.items()]
    figure.legend(handles=keys, loc="outside right upper")
    figure.savefig(png := io.BytesIO(), format="png", dpi=130, metadata={"Software": None})
    return png.getvalue()
