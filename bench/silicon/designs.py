"""The designs whose energy is estimated from their gates, as the options of `spikeloom power`."""

# The paper's Table I. Each is also measured without clock gating.
TABLE_I = ("mnist-paper --steps 1", "mnist-paper --steps 16", "nmnist")
UNGATED = tuple(f"{each} --no-clock-gating" for each in TABLE_I)

# From the paper's design to ours, a change at a time.
SAVING = {
    "mnist-paper --steps 1 --word-bits 72": "rows of 70 bits, as on an FPGA",
    "mnist-paper --steps 1": "rows as wide as a macro",
    "mnist --steps 1 --encoder threshold": "fewer hidden spikes",
    "mnist-fast": "4-bit weights, and a narrower second layer",
    "mnist-fast --lanes 13,4,3": "a lane for every 64 inputs",
}
BASELINE = TABLE_I[0]

# Further kinds of network and hardware, for the comparison with the quick model.
OTHERS = (
    "mnist-small",
    "mnist-small --lean --fold 8,2",
    "mnist-small --weight-bits 3 --lanes 4",
    "mnist-small --fold 4",
    "braille",
    "braille --lean",
    "ecg",
    "mnist-cnn --fold 1,1,4,1 --lanes 2,2,1,1",
)
VARIED = tuple(dict.fromkeys((*TABLE_I, *SAVING, *OTHERS)))
