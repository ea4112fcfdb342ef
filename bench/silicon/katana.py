"""Routes a problem of `etesian.py` with Coriolis's own router. It is a program of its own."""

import json
from pathlib import Path

from spikeloom.synth.cells.etesian import placed, units

_ROOMIER = 1.4  # On the usual die, the router leaves 3% of its segments unplaced.


def main() -> None:
    problem = json.loads(Path("problem.json").read_bytes())
    for width, _, pins in problem["kinds"].values():  # The router needs each pin on its own track.
        pins[:] = [(1 + n * (width - 1) // len(pins), 0.5) for n in range(len(pins))]
    problem["die"] = [round(side * _ROOMIER) for side in problem["die"]]
    top = placed(problem, pin_reach=0.3)

    from coriolis import Anabatic, Cfg, Hurricane, Katana
    from coriolis.helpers.overlay import CfgCache

    with CfgCache(priority=Cfg.Parameter.Priority.UserFile) as settings:
        settings.anabatic.topRoutingLayer = "METAL5"
    router = Katana.KatanaEngine.create(top)
    router.digitalInit()
    router.runGlobalRouter(Katana.Flags.NoFlags)
    router.loadGlobalRouting(Anabatic.EngineLoadGrByNet)
    router.layerAssign(Anabatic.EngineNoNetLayerAssign)
    router.runNegociate(Katana.Flags.NoFlags)
    router.finalizeLayout()
    parts = [part for net in top.getNets() for part in net.getComponents()]
    across = [x.getTargetX() - x.getSourceX() for x in parts if isinstance(x, Hurricane.Horizontal)]
    up = [x.getTargetY() - x.getSourceY() for x in parts if isinstance(x, Hurricane.Vertical)]
    lengths = [sum(map(abs, each)) / unit for each, unit in zip((across, up), units(), strict=True)]
    Path("routed.json").write_text(json.dumps(lengths))


if __name__ == "__main__":
    main()
