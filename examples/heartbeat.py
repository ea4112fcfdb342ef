"""Describe each beat of the MIT-BIH Arrhythmia Database by a row of numbers, as two CSV files.

Run it with `python examples/heartbeat.py MITDB -o beats`. MITDB is the folder of PhysioNet's .dat,
.hea and .atr files, for which this needs the `wfdb` package. The beats' places and classes are
the database's own, from its cardiologists (Moody and Mark, 2001).

Hearts differ more than a heart's beats do, so a beat is described by how it differs from its
record's usual beat, in its timing and in its shape. No label has a part in that.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from spikeloom.core import write_atomically

RATE = 360
CLASSES = {"N": "NLRej", "S": "AaJS", "V": "VE", "F": "F", "Q": "/fQ"}  # As the AAMI groups them.
# De Chazal et al. (2004) train on DS1. They test on all other records but those with a pacemaker.
DS1 = {101, 106, 108, 109, 112, 114, 115, 116, 118, 119, 122, 124}
DS1 |= {201, 203, 205, 207, 208, 209, 215, 220, 223, 230}
PACED = {102, 104, 107, 217}
PEAK, LENGTH = 110, 260  # A beat's R peak within its window, in samples.
WAVES = {"p": slice(20, 85), "qrs": slice(85, 140), "t": slice(140, 250)}

Array = NDArray[Any]
Record = tuple[
    int, Array, Array, Array
]  # Its number, a lead in mV, and its marks' places and symbols.


def records(source: Path) -> Iterator[Record]:
    if source.is_dir():
        import wfdb

        for path in sorted(source.glob("[12][0-9][0-9].hea")):
            name = str(path.with_suffix(""))
            (leads, about), marks = wfdb.rdsamp(name), wfdb.rdann(name, "atr")
            lead = about["sig_name"].index("MLII") if "MLII" in about["sig_name"] else 0
            yield int(path.stem), leads[:, lead], marks.sample, np.array(marks.symbol)
        return
    # The same as one file: a lead of each record as its differences, and all marks in three arrays.
    with np.load(source) as file:
        whose, places, symbols = (file[f"ann_{name}"] for name in ("record", "sample", "symbol"))
        for number, changes in zip(file["record"].tolist(), file["dx"], strict=True):
            yield number, changes.cumsum() / 200, places[whose == number], symbols[whose == number]


def windows(lead: Array, peaks: Array) -> Array:
    """[beats, samples], without the baseline's drift and the mains' hum."""
    level = lead - ndimage.median_filter(ndimage.median_filter(lead, 71), 215)
    smooth = signal.sosfiltfilt(signal.butter(3, 35, fs=RATE, output="sos"), level)
    return np.pad(smooth, (PEAK, LENGTH))[peaks[:, None] + np.arange(LENGTH)]


def timing(before: Array, after: Array) -> dict[str, Array]:
    """From the seconds since the last beat and until the next, as logarithms of ratios."""
    near, usual = ndimage.uniform_filter1d(before, 11), ndimage.median_filter(before, 33)
    slow, earlier = ndimage.percentile_filter(before, 80, 33), np.append(before[0], before[:-1])
    ratios = {
        "before_to_mean": before / before.mean(),
        "after_to_mean": after / before.mean(),
        "before_to_after": before / after,
        "before_to_near": before / near,
        "after_to_near": after / near,
        "before_to_earlier": before / earlier,
        "near_to_mean": near / before.mean(),
        "before_to_usual": before / usual,
        "before_to_slow": before / slow,
    }
    found = {name: np.log(ratio).clip(-0.8, 0.8) for name, ratio in ratios.items()}
    for name, longest in (
        ("slowest_near", ndimage.percentile_filter(before, 95, 65)),
        ("slowest", np.percentile(before, 90)),
    ):
        found[f"before_to_{name}"] = np.log(before / longest).clip(-1.2, 0.3)
    unrest = ndimage.median_filter(abs(np.log(before / earlier)), 33).clip(0, 0.3)
    # In an irregular rhythm, as in atrial fibrillation, an early beat means little.
    for name, interval in (("usual", usual), ("slow", slow)):
        found[f"earliness_to_{name}"] = (np.log(interval / before) / (unrest + 0.03)).clip(0, 10)
    return found | {"irregularity": unrest}


def complexes(beats: Array) -> dict[str, Array]:
    """Logarithms that describe the QRS complex."""
    part = beats[..., PEAK - 36 : PEAK + 44]
    slopes = np.diff(part)
    return {
        "width": np.log(abs(part).sum(-1) / abs(part).max(-1)),
        "sharpness": np.log(np.square(slopes).sum(-1) / np.square(part).sum(-1)) / 2,
        "height": np.log(np.ptp(part, axis=-1)),
        "steepness": np.log(abs(slopes).max(-1)),
    }


def shape(beats: Array, usual: Array) -> dict[str, Array]:
    own, typical = complexes(beats), complexes(usual)
    found = {name: own[name] for name in ("width", "sharpness")}
    found |= {f"{name}_to_usual": (own[name] - typical[name]).clip(-1.2, 1.2) for name in own}
    height = np.ptp(usual[80:140])
    for name, wave in WAVES.items():
        a, b = (x[..., wave] - x[..., wave].mean(-1, keepdims=True) for x in (beats, usual))
        correlation = a @ b / np.sqrt(np.square(a).sum(1) * (b @ b) + 1e-9)
        distance = np.sqrt(np.square(beats - usual)[:, wave].mean(1))
        found[f"{name}_unlikeness"] = np.log(1.005 - correlation)
        found[f"{name}_distance"] = np.log(distance / height + 0.005)
        found[f"{name}_distance_to_usual"] = np.log(distance / np.median(distance) + 0.1)
    # Noise changes every beat for a while, and an ectopic beat stands out from its neighbours.
    changes = np.sqrt(np.square(np.diff(beats[:, WAVES["qrs"]], axis=0)).mean(1))
    changes = np.pad(np.log(changes / height + 0.005), 1, "edge")
    found["qrs_change"] = np.minimum(changes[:-1], changes[1:])
    for name in ("qrs_distance", "p_unlikeness"):
        found[f"{name}_near"] = ndimage.median_filter(found[name], 33)
    return found


def waveform(beats: Array) -> dict[str, Array]:
    """Slopes, most closely around the peak. Roots give the small ones more levels."""
    slopes = np.diff(beats[:, np.r_[30:86:8, 86:138:4, 138:251:14]])
    return {f"slope_{n}": np.sign(x) * np.sqrt(abs(x)) for n, x in enumerate(slopes.T)}


def table(record: Record, *, with_waveform: bool) -> dict[str, Array]:
    number, lead, places, symbols = record
    names = {symbol: name for name, group in CLASSES.items() for symbol in group}
    is_beat = np.isin(symbols, list(names))
    beats, seconds = windows(lead, places[is_beat]), np.diff(places[is_beat]) / RATE
    seconds = np.pad(seconds.clip(0.2, 2.5), 1, "edge")
    before, after = seconds[:-1], seconds[1:]
    usual = np.median(beats[before >= 0.98 * np.percentile(before, 80)], axis=0)  # Not early ones.
    columns = (
        timing(before, after) | shape(beats, usual) | (waveform(beats) if with_waveform else {})
    )
    labels = np.array([names[symbol] for symbol in symbols[is_beat]])
    cells = {name: np.strings.mod("%.3f", values) for name, values in columns.items()}
    return {"patient": np.full(len(beats), str(number)), **cells, "label": labels}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("source", type=Path, metavar="MITDB")
    parser.add_argument("-o", "--output", type=Path, default=Path("beats"), metavar="DIR")
    mixed = "test on a random fifth of all beats, in five classes, and not on other patients"
    parser.add_argument("--mixed", action="store_true", help=mixed)
    args = parser.parse_args(argv)
    if not args.source.exists():
        parser.error(f"{args.source}: no such folder")
    used = (each for each in records(args.source) if args.mixed or each[0] not in PACED)
    if not (tables := [table(record, with_waveform=args.mixed) for record in used]):
        parser.error(f"{args.source}: it holds no record, such as 100.hea")
    rows = np.vstack([np.stack(list(each.values()), axis=1) for each in tables])
    if args.mixed:
        rows = np.random.default_rng(0).permutation(rows)
        is_test = np.arange(len(rows)) < len(rows) // 5
    else:
        print(f"Left out: {np.count_nonzero(rows[:, -1] == 'Q')} beats that have no known class.")
        rows = rows[rows[:, -1] != "Q"]
        is_test = ~np.isin(rows[:, 0].astype(int), list(DS1))
    for name, part in (("train", rows[~is_test]), ("test", rows[is_test])):
        lines = map(",".join, [list(tables[0]), *part.tolist()])
        write_atomically(args.output / f"{name}.csv", "\n".join(lines) + "\n")
        print(f"{name}.csv has {len(part):,} beats of {len(set(part[:, 0]))} records.")


if __name__ == "__main__":
    main()
