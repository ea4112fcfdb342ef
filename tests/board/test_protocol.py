from hypothesis import given
from hypothesis import strategies as st

from spikeloom.board.protocol import Command, Identity, frame, unframe
from spikeloom.sim.benches.designs import DESIGNS

PAYLOADS = st.lists(st.sampled_from([0, 1, 0xC0, 0xDB, 0xDC, 0xDD, 0xFF]), max_size=12).map(bytes)


def test_the_request_that_every_version_understands():
    assert frame(Command.IDENTIFY, 0).hex(" ") == "c0 01 00 be 23 c2 58 c0"


@given(PAYLOADS, st.integers(0, 255))
def test_a_frame_survives_whole_and_no_single_fault_passes(payload, tag):
    wire = frame(Command.STEP, tag, payload)[1:-1]
    assert 0xC0 not in wire
    assert unframe(wire) == (Command.STEP, tag, payload)
    for at in range(len(wire)):
        for fault in (b"", bytes([wire[at] ^ 4]), bytes([0, wire[at]])):
            assert unframe(wire[:at] + fault + wire[at + 1 :]) in (None, unframe(wire))
        assert unframe(wire[:at] + bytes([wire[at] ^ 4]) + wire[at + 1 :]) is None


def test_identity_round_trip():
    identity = Identity.of(DESIGNS["folded"].shape, 24_000_000)
    assert Identity.unpack(identity.pack()) == identity
    assert identity.architecture == DESIGNS["folded"].architecture
