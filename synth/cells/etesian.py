"""Runs Coriolis's placer on problem.json, and writes places.json. It is a program of its own.

The problem has only boxes and pins, measured in sites and rows, so Coriolis needs no setup for the
process. Its symbolic technology stands in, whose rows and sites have much the same proportions.
"""

import json
from pathlib import Path
from typing import Any


def placed(problem: dict[str, Any], pin_reach: float = 0) -> Any:
    """The top cell. A pin is a strip of metal that goes `pin_reach` rows up and down."""
    import coriolis.technos.symbolic.cmos  # noqa: F401
    from coriolis import CRL, Cfg, Etesian
    from coriolis import Hurricane as db
    from coriolis.helpers.overlay import CfgCache

    with CfgCache(priority=Cfg.Parameter.Priority.UserFile) as settings:
        settings.etesian.effort = 3  # Its "standard". More shortened no wires.
        settings.etesian.densityVariation = 0.3  # Cells may crowd this much more than on average.
    framework, (across, up) = CRL.AllianceFramework.get(), units()
    metal = db.DataBase.getDB().getTechnology().getLayer("METAL1")

    db.UpdateSession.open()
    masters: dict[str, Any] = {}
    for name, (width, height, pins) in problem["kinds"].items():
        masters[name] = master = framework.createCell(f"kind{len(masters)}")
        master.setAbutmentBox(db.Box(0, 0, width * across, height * up))
        master.setTerminalNetlist(True)
        for number, (x, y) in enumerate(pins):
            net = db.Net.create(master, f"pin{number}")
            net.setExternal(True)
            ends = round((y - pin_reach) * up), round((y + pin_reach) * up) + (not pin_reach)
            strip = db.Vertical.create(net, metal, round(x * across), across // 5, *ends)
            db.NetExternalComponents.setExternal(strip)
    top, nets = framework.createCell("top"), {}
    top.setAbutmentBox(db.Box(0, 0, problem["die"][0] * across, problem["die"][1] * up))
    for number, (kind, wired, corner) in enumerate(problem["instances"]):
        instance = db.Instance.create(top, f"u{number}", masters[kind])
        for pin, net in wired:
            if net not in nets:
                nets[net] = db.Net.create(top, f"n{net}")
            instance.getPlug(masters[kind].getNet(f"pin{pin}")).setNet(nets[net])
        if corner:
            instance.setTransformation(db.Transformation(corner[0] * across, corner[1] * up))
            instance.setPlacementStatus(db.Instance.PlacementStatus.FIXED)
    db.UpdateSession.close()

    placer = Etesian.EtesianEngine.create(top)
    placer.place()
    placer.destroy()
    boxes = (top.getInstance(f"u{n}").getAbutmentBox() for n in range(len(problem["instances"])))
    places = [[box.getXCenter() / across, box.getYCenter() / up] for box in boxes]
    Path("places.json").write_text(json.dumps(places))
    return top


def units() -> tuple[int, int]:
    """A site's width and a row's height, in Coriolis's own unit."""
    from coriolis import CRL

    gauge = CRL.AllianceFramework.get().getCellGauge()
    return gauge.getSliceStep(), gauge.getSliceHeight()


if __name__ == "__main__":
    placed(json.loads(Path("problem.json").read_bytes()))
