import dataclasses
import json
import os

import numpy as np
import pytest

from spikeloom.board import bitstream
from spikeloom.board.planning import find_board, plan
from spikeloom.core import Layer, Network, load
from spikeloom.synth import tools


@pytest.mark.parametrize(
    ("network", "board", "folds"),
    [("mnist", "ulx3s-85f", [1, 1, 1]), ("mnist-small", "icebreaker", [16, 10])],
)
def test_the_least_folded_design_is_chosen(network, board, folds):
    assert [layer.fold for layer in plan(load(network), find_board(board)).layers] == folds


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("mnist --board icebreaker", "would fit: --board ulx3s-85f, the network mnist-small"),
        ("mnist-small --board icebreaker --fold 2", "It would fit with --lanes 1 --fold 16,10"),
        ("mnist --board ulx3s-85f --lanes 8", "block RAMs of 208"),
        ("mnist --board arty", "icebreaker, ulx3s-85f, not 'arty'"),
        ("mnist --board ulx3s-85f --mhz 900", "from 16 to 275"),
    ],
)
def test_the_impossible_is_refused_before_any_tool_runs(
    cli, tmp_path, monkeypatch, arguments, message
):
    monkeypatch.setattr(tools, "run_logged", lambda *_, **__: pytest.fail("a tool ran"))
    status, _, err = cli("bitstream", *arguments.split(), "-o", tmp_path / "out")
    assert status == 2 and message in err
    assert not (tmp_path / "out").exists()


def test_a_small_bitstream_from_build_to_programmer(cli, tmp_path, monkeypatch):
    Network([Layer(np.ones((16, 2), int), 0, 3)], max_steps=4).save(tmp_path / "net")
    loader = tmp_path / "openFPGALoader"
    loader.write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" > "{tmp_path}/arguments"\n')
    loader.chmod(0o755)
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
    command = ["bitstream", tmp_path / "net", "--board", "icebreaker", "--program", "--json", "-o"]

    status, out, _ = cli(*command, tmp_path / "my board")
    report, path = json.loads(out), tmp_path / "my board/spikeloom.bin"
    assert status == 0 and report["max_mhz"] >= report["clock_mhz"] == 24
    assert report["resources"]["ICESTORM_PLL"]["used"] == 1
    assert b"\x7e\xaa\x99\x7e" in path.read_bytes()[:16]  # An iCE40 bitstream's preamble.
    assert (tmp_path / "my board/nextpnr-ice40.log").exists()
    handed_over = (tmp_path / "arguments").read_text().splitlines()
    assert handed_over == ["--board", "ice40_generic", str(path)]

    route = bitstream.place_and_route
    monkeypatch.setattr(
        bitstream, "place_and_route", lambda *a, **k: dataclasses.replace(route(*a, **k), mhz=23.9)
    )
    status, _, err = cli(*command, tmp_path / "slow")
    assert status == 1 and "timing is missed" in err
    assert not (tmp_path / "slow").exists()
