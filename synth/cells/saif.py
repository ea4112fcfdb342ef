"""Switching activity as a SAIF file, which sign-off tools read."""

from .netlist import HIGH, Netlist, wire
from .power import Toggles


def saif(netlist: Netlist, toggles: Toggles) -> str:
    """For the netlist's own Verilog. Some tools read nets and some read pins, so it has both."""
    duration = round(toggles.seconds * 1e12)
    high = (round(share * duration) for share in toggles.high.tolist())
    counts = [
        f"(T0 {duration - time}) (T1 {time}) (TX 0) (TC {changes:.0f}) (IG 0)"
        for time, changes in zip(high, toggles.changes.tolist(), strict=True)
    ]

    def entries(nets: dict[str, int]) -> str:
        named = ((name.replace("[", r"\[").replace("]", r"\]"), net) for name, net in nets.items())
        return "(NET\n" + "".join(f"({name} {counts[net]})\n" for name, net in named) + ")"

    own = {
        f"{name}[{bit}]" if len(nets) > 1 else name: net
        for name, nets in (netlist.inputs | netlist.outputs).items()
        for bit, net in enumerate(nets)
    }
    own |= {wire(net): net for net in range(HIGH + 1, netlist.size)}
    head = (
        f'(SAIFILE\n(SAIFVERSION "2.0")\n(DIRECTION "backward")\n(DESIGN "{netlist.top}")\n'
        f'(PROGRAM_NAME "Spikeloom")\n(DIVIDER / )\n(TIMESCALE 1 ps)\n(DURATION {duration})\n'
        f"(INSTANCE {netlist.top}\n{entries(own)}\n"
    )
    pairs = zip(netlist.instances, netlist.names(), strict=True)
    inner = (f"(INSTANCE {name} {entries(each.nets)})\n" for each, name in pairs)
    return "".join([head, *inner, ")\n)\n"])
