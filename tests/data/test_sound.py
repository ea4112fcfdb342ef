"""WAV files as people save them, through the mel front end."""

import wave

import numpy as np
import pytest
from scipy import signal
from scipy.io import wavfile

import spikeloom
from spikeloom.core import InputError
from spikeloom.data import Reading, load_dataset, mel


def tone(hertz, rate=8000, seconds=0.3):
    t = np.arange(round(rate * seconds)) / rate
    return np.sin(2 * np.pi * hertz * t) * np.sin(np.pi * t / seconds) * 0.8


def save(path, sound, rate=8000):
    path.parent.mkdir(parents=True, exist_ok=True)
    wavfile.write(path, rate, (sound * 32767).astype(np.int16))
    return path


def test_a_tone_lands_in_its_own_band():
    bands = mel.mel_bands(tone(1000), 8000, 32)
    assert set(bands[2:-2].argmax(1)) == {mel.filters(8000, 32)[1000 * 256 // 8000].argmax()}
    assert bands.max() == 1 and bands.min() == 0 and not mel.mel_bands(np.zeros(9), 8000, 32).any()


@pytest.mark.parametrize("length", [1023, 1024, 1025, 1026])
def test_the_steps_are_those_of_scipys_transform(length):
    sound = np.random.default_rng(0).normal(size=length)
    transform = signal.ShortTimeFFT(signal.windows.hann(256, sym=False), 128, 8000)
    power = transform.spectrogram(sound).T @ mel.filters(8000, 32)
    expected = np.maximum(0, 1 + np.log10(power / power.max() + 1e-30) / 6)
    assert np.allclose(mel.mel_bands(sound, 8000, 32), expected, atol=1e-6)


def write_24_bits(path):
    with wave.open(str(path), "wb") as file:
        file.setparams((1, 3, 8000, 0, "NONE", ""))
        file.writeframes(
            (tone(700) * 2**23).astype("<i4").view("u1").reshape(-1, 4)[:, :3].tobytes()
        )


def write_piped(path):
    content = save(path, tone(700)).read_bytes()
    path.write_bytes(content[:4] + b"\xff" * 4 + content[8:40] + b"\xff" * 4 + content[44:])


SAVED = {
    "quiet": lambda path: save(path, tone(700) / 8),
    "float": lambda path: wavfile.write(path, 8000, tone(700).astype(np.float32)),
    "8 bits": lambda path: wavfile.write(
        path, 8000, np.rint(tone(700) * 127 + 128).astype(np.uint8)
    ),
    "24 bits": write_24_bits,
    "stereo at 44.1 kHz": lambda path: save(path, np.c_[tone(700, 44100), tone(700, 44100)], 44100),
    "from a pipe": write_piped,
}


@pytest.mark.parametrize("how", SAVED)
def test_a_clip_gives_the_same_bands_however_it_is_saved(tmp_path, how):
    SAVED[how](tmp_path / "other.WAV")
    clean = load_dataset(save(tmp_path / "clean.wav", tone(700)))
    found = load_dataset(tmp_path / "other.WAV", reading=Reading(rate=8000))
    assert np.abs(found.inputs - clean.inputs)[clean.inputs > 0.4].max() < 0.02
    assert np.abs(found.inputs - clean.inputs).max() < 0.3


def test_spoken_digits_have_their_speakers_and_their_official_split(tmp_path):
    for name in ("0_ann_0", "1_bo_4", "0_bo_5", "1_ann_12", "1_bo_6"):
        save(tmp_path / f"recordings/{name}.wav", tone(500))
    for folder in (tmp_path, tmp_path / "recordings"):
        train, test = (load_dataset(folder, split) for split in ("train", "test"))
        assert train.labels.ravel().tolist() == [0, 1, 1] and list(train.groups) == [
            "bo",
            "ann",
            "bo",
        ]
        assert test.labels.ravel().tolist() == [0, 1]


def test_parts_of_names_take_roles(tmp_path):
    for name in ("ann_yes_a", "bo_no_b"):
        save(tmp_path / f"{name}.wav", tone(500))
    assert "--role 1=label" in load_dataset(tmp_path).notes[0]
    found = load_dataset(tmp_path, reading=Reading(roles={"2": "label", "1": "group"}))
    assert found.reading.classes == ("no", "yes") and found.labels.ravel().tolist() == [1, 0]
    assert list(found.groups) == ["ann", "bo"]
    with pytest.raises(InputError, match="3 parts"):
        load_dataset(tmp_path, reading=Reading(roles={"4": "label"}))


def test_the_network_remembers_its_front_end(tmp_path):
    for name, hertz in (("low", 400), ("high", 2500)):
        for n in range(12):
            save(tmp_path / f"clips/{name}/{n}.wav", tone(hertz + 10 * n, seconds=0.1 + n / 100))
    schedule = {"epochs": 8, "batch": 4, "learning_rate": 0.05}
    recipe = {"model": {"hidden": [8], "readout": "potentials"}, "schedule": schedule}
    spikeloom.fit(recipe, tmp_path / "clips", output=tmp_path / "net", bands=12)
    for name, hertz in (("low", 450), ("high", 2550)):
        found = spikeloom.evaluate(
            tmp_path / "net", save(tmp_path / "new.wav", tone(hertz, 48000, 0.15), 48000)
        )
        assert found.work.dataset.shape[2] == 12 and found.classes[found.predictions[0]] == name
    with pytest.raises(InputError, match="not trained on WAV files"):
        spikeloom.evaluate("ecg", tmp_path / "new.wav")


def test_a_bad_clip_is_named(tmp_path):
    content = save(tmp_path / "a/0.wav", tone(500)).read_bytes()
    (tmp_path / "b").mkdir()
    mu_law = content[:20] + b"\7\0" + content[22:]
    for bad, words in ((content[:999], "cut short"), (b"", "damaged"), (mu_law, "compressed")):
        (tmp_path / "b/1.wav").write_bytes(bad)
        with pytest.raises(InputError, match=f"b/1.wav: .*{words}"):
            load_dataset(tmp_path)
