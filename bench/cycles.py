"""Cycles of `mnist` on the test split with Bernoulli input, by lanes and by input bus."""

from spikeloom.core import Architecture, load
from spikeloom.data import encode, load_dataset
from spikeloom.rtl.buses.axi_stream import beats_per_step
from spikeloom.sim import Run, Stalls, simulate

LANES = (1, (2, 1, 1), 2, 4)
BUS_BITS = (8, 16, 32, 64)


def main() -> None:
    network, dataset = load("mnist"), load_dataset("mnist", "test")

    def run(lanes: int | tuple[int, ...], steps: int, beats: int = 0) -> Run:
        source, stalls = encode(dataset, steps=steps), Stalls(source=beats, random=False)
        return simulate(network, source, "fast", Architecture(lanes), stalls=stalls)

    buses = " | ".join(f"{bits}-bit bus" for bits in BUS_BITS)
    print(f"| lanes | 16 steps | 1 step | latency, 1 step | latency, 16 steps | {buses} |")
    print("|---" * (5 + len(BUS_BITS)) + "|")
    for lanes in LANES:
        long, short = run(lanes, 16), run(lanes, 1)
        narrow = [run(lanes, 16, beats_per_step(network.inputs, bits)) for bits in BUS_BITS]
        figures = [long.cycles_per_step, short.cycles_per_step]
        figures += [short.latency_cycles, long.latency_cycles, *(r.cycles_per_step for r in narrow)]
        name = lanes if isinstance(lanes, int) else ",".join(map(str, lanes))
        print(f"| {name} | {' | '.join(f'{figure:,.1f}' for figure in figures)} |")


if __name__ == "__main__":
    main()
