"""The report's figures and layout, in a real browser."""

import json
import os
import re
import shutil

import numpy as np
import pytest
from selenium import webdriver

from spikeloom import evaluate
from spikeloom.core import Layer, Network, Readout, load
from spikeloom.data import encode, load_dataset
from spikeloom.sim import simulate

HOSTILE = '<img src=x onerror="document.title=1">'


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    # GitHub's runners have both, and their chromedriver is Chrome's.
    chromium = shutil.which("google-chrome") or shutil.which("chromium")
    if not (chromium and (driver := shutil.which("chromedriver"))):
        pytest.skip("needs Chromium and chromedriver")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
    flags += "disable-component-update disable-sync" + " no-sandbox" * (os.geteuid() == 0)
    for flag in (*flags.split(), f"user-data-dir={tmp_path_factory.mktemp('chromium')}"):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as session:
        yield session


def show(browser, path, width):
    metrics = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", metrics)
    browser.get(path.as_uri())
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    if width >= 1000:
        resources = "const box = document.querySelector('#resources .scroll');"
        assert browser.execute_script(f"{resources} return box.scrollWidth <= box.clientWidth")


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def marked(path):
    """The steps and rows that a raster or a band fills."""
    runs = (map(int, run) for run in re.findall(r"M(\d+) (\d+)h(\d+)", path.get_attribute("d")))
    return {(start + n, row) for start, row, length in runs for n in range(length)}


@pytest.mark.parametrize("width", [340, 1400])
def test_a_signal_its_spikes_and_its_answers_share_one_axis(browser, cli, tmp_path, width):
    signal = np.sin(np.arange(700)[None, :, None] / [9, 20, 31, 50]).round()
    labels = np.where(np.arange(700) < 100, -100, np.arange(700) // 300)[None]
    np.savez(tmp_path / "d", signal=signal, y=labels)
    assert cli("report", "ecg", "--data", tmp_path / "d.npz", "-o", tmp_path / "p.html")[0] == 0
    show(browser, tmp_path / "p.html", width)
    panels = browser.find_elements("css selector", "#raster svg")
    assert [x.get_attribute("class") for x in panels] == [
        "curves",
        "raster",
        "curves",
        "band",
        "band",
    ]
    assert (
        len({(x.rect["x"], x.rect["width"], x.get_dom_attribute("viewBox")[:8]) for x in panels})
        == 1
    )
    assert len(panels[2].find_elements("css selector", "path")) == 6  # The integrators' potentials.
    answers = evaluate("ecg", tmp_path / "d.npz").predictions[0]
    for band, classes in zip(panels[3:], (answers, labels[0]), strict=True):
        paths = band.find_elements("css selector", "path")
        drawn = {(t, x.get_attribute("class")) for x in paths for t, _ in marked(x)}
        assert drawn == {(t, f"c{n}") for t, n in enumerate(classes) if n >= 0}
    assert len(browser.find_elements("css selector", ".chart")) == 1  # Of bits, and not of steps.
    assert len(browser.find_elements("css selector", ".lane line")) < 100


def test_values_get_their_own_figures(browser, cli, tmp_path):
    readout = Readout("potentials", scale=[0.5], offset=[10])
    Network([Layer([[2], [-4]], 0, 0)], readout=readout, input_bits=2).save(tmp_path / "n")
    np.savez(tmp_path / "d", features=[[3, 0], [1, 1], [0, 2]], y=[13, 9.5, 6])
    given = tmp_path / "n", "--data", tmp_path / "d.npz"
    assert cli("report", *given, "--sample", 1, "-o", tmp_path / "p.html")[0] == 0
    show(browser, tmp_path / "p.html", 340)
    assert texts(browser, "#r2") == ["0.9898"] and texts(browser, "#confusion") == []
    assert texts(browser, "#verdict") == ["The answer is 9, and the label is 9.5."]
    assert browser.find_element("css selector", ".scatter path").get_attribute("d").count("M") == 3


@pytest.mark.parametrize("width", [340, 1400])
def test_the_page_shows_what_the_simulator_gives(browser, cli, tmp_path, width):
    options = ("mnist", "--limit", 500, "--steps", 2, "--lanes", "4,1,1", "--fold", "1,4,1")
    assert cli("report", *options, "--sample", 3, "-o", tmp_path / "page.html")[0] == 0
    simulated = json.loads(cli("sim", *options, "--json")[1])
    show(browser, tmp_path / "page.html", width)

    assert texts(browser, "#accuracy") == [f"{simulated['accuracy']:.2%}"]
    assert texts(browser, "#interval") == [f"{simulated['cycles_per_step']:.1f}"]
    assert [title[3:] for title in texts(browser, "circle.used")] == texts(browser, "#accuracy") * 2
    matrix = np.array(texts(browser, ".matrix tr + tr td"), int).reshape(10, 10)
    digits = load_dataset("mnist", "test")[:500]
    assert matrix.sum(axis=1).tolist() == np.bincount(digits.labels[:, 0]).tolist()
    assert np.trace(matrix) / 500 == simulated["accuracy"]
    assert "layer 1, busy in" in texts(browser, "#bottleneck")[0]
    assert texts(browser, ".slowest b") == ["Layer 1"]

    fired = simulate(load("mnist"), encode(digits, steps=2)[3:4], record="everything").layer_spikes
    paths = browser.find_elements("css selector", ".raster path")[1:3]
    assert [marked(path) for path in paths] == [
        set(map(tuple, np.argwhere(s[0]))) for s in fired[:2]
    ]
    for selector in (".chart", ".raster", "rect.busy", "rect.starved", "rect.blocked", "#energy"):
        sizes = [element.rect for element in browser.find_elements("css selector", selector)]
        assert max(min(size["width"], size["height"]) for size in sizes) > 2, selector


def test_a_users_text_stays_text(browser, cli, tmp_path):
    names = [HOSTILE, "{{ 7 * 7 }}" + "w" * 200]
    network = Network([Layer([[1, 0], [0, 1]], 0, 0)], provenance={"reading": {"classes": names}})
    network.save(tmp_path / HOSTILE)
    np.savez(tmp_path / "data", x=np.eye(2), y=names)
    status, _, err = cli(
        "report", tmp_path / HOSTILE, "--data", tmp_path / "data.npz", "-o", tmp_path / "p.html"
    )
    assert status == 0, err
    show(browser, tmp_path / "p.html", 340)
    assert texts(browser, "h1") == [HOSTILE] and texts(browser, "img") == []
    assert texts(browser, ".matrix th[scope=row]") == names
    assert str(tmp_path) not in (tmp_path / "p.html").read_text()


def test_data_without_labels_gets_a_page_without_accuracy(cli, tmp_path):
    np.save(tmp_path / "x", load_dataset("mnist", "test").inputs[:3])
    command = ("report", "mnist-small", "--data", tmp_path / "x.npy", "-o", tmp_path / "p.html")
    assert cli(*command)[0] == 0
    page = (tmp_path / "p.html").read_text()
    assert "no labels" in page and 'id="confusion"' not in page and 'id="pipeline"' in page
    status, _, err = cli(*command, "--sample", 3)
    assert status == 2 and "--sample must be a whole number from 0 to 2" in err
