"""Runs Coriolis's placer on problem.json, and writes places.json. It is a program of its own.

The problem has only boxes and pins, in whole units, so Coriolis needs no setup for the process.
Its symbolic technology stands in, with a row and a site of much the same proportions.
"""

import json
from pathlib import Path


def main() -> None:
    import coriolis.technos.symbolic.cmos  # noqa: F401
    from coriolis import CRL, Cfg, Etesian
    from coriolis import Hurricane as db
    from coriolis.helpers.overlay import CfgCache

    problem = json.loads(Path("problem.json").read_bytes())
    framework, metal = (
        CRL.AllianceFramework.get(),
        db.DataBase.getDB().getTechnology().getLayer("METAL1"),
    )
    gauge = framework.getCellGauge()
    across, up = gauge.getSliceStep(), gauge.getSliceHeight()
    with CfgCache(priority=Cfg.Parameter.Priority.UserFile) as settings:
        settings.etesian.effort = 3  # Its "standard". More shortened no wires.
        settings.etesian.densityVariation = 0.3  # Cells may crowd this much more than on average.

    db.UpdateSession.open()
    masters: dict[str, db.Cell] = {}
    for name, (width, height, pins) in problem["kinds"].items():
        masters[name] = master = framework.createCell(f"kind{len(masters)}")
        master.setAbutmentBox(db.Box(0, 0, width * across, height * up))
        master.setTerminalNetlist(True)
        for number, (x, y) in enumerate(pins):
            net = db.Net.create(master, f"pin{number}")
            net.setExternal(True)
            x, y = round(x * across), round(y * up)
            db.NetExternalComponents.setExternal(
                db.Vertical.create(net, metal, x, across // 5, y, y + 1)
            )
    top = framework.createCell("top")
    top.setAbutmentBox(db.Box(0, 0, problem["die"][0] * across, problem["die"][1] * up))
    instances, nets = [], {}
    for number, (kind, wired, corner) in enumerate(problem["instances"]):
        instances.append(instance := db.Instance.create(top, f"u{number}", masters[kind]))
        for pin, net in wired:
            if net not in nets:
                nets[net] = db.Net.create(top, f"n{net}")
            instance.getPlug(masters[kind].getNet(f"pin{pin}")).setNet(nets[net])
        if corner:
            instance.setTransformation(db.Transformation(corner[0] * across, corner[1] * up))
            instance.setPlacementStatus(db.Instance.PlacementStatus.FIXED)
    db.UpdateSession.close()

    Etesian.EtesianEngine.create(top).place()
    middles = (each.getAbutmentBox().getCenter() for each in instances)
    Path("places.json").write_text(
        json.dumps([[x.getX() / across, x.getY() / up] for x in middles])
    )


if __name__ == "__main__":
    main()
