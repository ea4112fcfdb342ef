from hypothesis import given
from hypothesis import strategies as st

from spikeloom.core import Architecture, Layer, Network, hardware_shape
from spikeloom.core.plan.memorymap import MemoryMap
from spikeloom.sim.random_cases import random_case


def test_the_documented_layout():
    weights = [[1, 2, 3], [4, 5, 6], [7, -1, -8]]
    network = Network([Layer(weights, [1, 2, -1], 9)], weight_bits=4)
    image = MemoryMap(hardware_shape(network, Architecture(lanes=2, fold=2))).image(network)
    assert {(region.name, region.base): words for region, words in image.items()} == {
        ("layer0_tile0_lane0", 0): [0x31, 0x87, 0x02, 0x0F],
        ("layer0_tile0_lane1", 4): [0x64, 0x00, 0x05, 0x00],
        ("layer0_tile0_parameters0", 8): [9 << 18 | 512 - 11 << 9 | 512 - 9, 9 << 18 | 512 - 8],
    }


@given(st.integers(0, 10_000))
def test_regions_are_disjoint_and_their_words_fit(seed):
    case = random_case(seed)
    memory_map = MemoryMap(hardware_shape(case.network, case.architecture))
    end = 0
    for region, words in memory_map.image(case.network).items():
        assert region.base >= end
        end = region.base + region.store.depth
        assert len(words) == region.store.depth
        assert max(words) < 1 << region.store.width <= 1 << 72
    assert end <= 1 << memory_map.address_bits


def test_rows_may_be_narrower_than_the_load_ports_word():
    usual, narrow = (hardware_shape("mnist", Architecture(word_bits=x)) for x in (72, 64))
    assert usual == hardware_shape("mnist") and usual.fingerprint != narrow.fingerprint
    assert (narrow.layers[0].tile_units, narrow.layers[0].tile_count) == (9, 29)
    assert max(region.store.width for region in MemoryMap(narrow).regions) == 64
    assert hardware_shape("mnist", narrow.architecture) == narrow
