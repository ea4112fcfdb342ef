PYTHON ?= python3
SIM ?= verilator
TARGET ?= ecp5
BOARD ?= ulx3s-85f
NET ?= $(if $(filter icebreaker,$(BOARD)),mnist-small,mnist)
ARGS ?=

BIN := .venv/bin
FOLDERS := board chip cli core data exchange rtl sim synth train weights
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
BASE := .venv/.base
DEV := .venv/.dev
SOC := .venv/.soc
INTEROP := build/interop
QUICK := tests/core/test_*.py tests/data $(patsubst %,tests/sim/test_%.py,api fast golden leaky trace) \
	tests/train tests/test_docstrings.py

.DEFAULT_GOAL := help
.PHONY: help sim quick test long lint verilog synth bitstream cocotb formal mutate unchanged soak bench signals tasks planned boards standalone graphs convolution mnist-fast routes cycles lean rounding timing energy silicon resources docs site picture wheel oldest interop models soc train reproduce clean

help: ## List the targets
	@awk -F ':.*## ' '/^[a-z-]+:.*## / {printf "  make %-11s %s\n", $$1, $$2}' Makefile
	@echo 'NET names the network (default: mnist); ARGS adds options to the last command.'

sim: $(BASE) ## Classify the test set in fast, checked by golden; then three images in the RTL
	$(BIN)/spikeloom sim $(NET) --check golden $(ARGS)
	@echo
	$(BIN)/spikeloom sim $(NET) --steps 1 --limit 3 --backend amaranth --check fast

quick: $(DEV) ## Run the quickest tests, for use while editing
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal -q $(QUICK) $(ARGS)

test: $(DEV) ## Run the tests, the quick proofs and the cocotb regression
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal -m 'not long' $(ARGS)

long: $(DEV) ## Run the few tests that take too long for that
	$(BIN)/python -m pytest --numprocesses auto --dist worksteal -m long $(ARGS)

lint: $(DEV) ## Run ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	@# mypy cannot follow the folder mapping of pyproject.toml, so it gets the package as links.
	@rm -rf build/mypy && mkdir -p build/mypy/spikeloom
	@$(foreach folder,$(FOLDERS),ln -s ../../../$(folder) build/mypy/spikeloom/;)
	@$(foreach file,$(wildcard api/*.py) api/_report,ln -s ../../../$(file) build/mypy/spikeloom/;)
	MYPYPATH=build/mypy $(BIN)/mypy --package spikeloom --package bench

verilog: $(BASE) ## Write Verilog, weights and a testbench to build/verilog
	$(BIN)/spikeloom verilog $(NET) --output build/verilog $(ARGS)

synth: $(DEV) ## Size the design, block by block; TARGET=ecp5, ice40, gowin, xilinx or asic
	$(BIN)/spikeloom synth $(NET) --target $(TARGET) $(ARGS)

bitstream: $(DEV) ## Build build/BOARD; BOARD=ulx3s-85f, icebreaker or tang-nano-9k
	$(BIN)/spikeloom bitstream $(NET) --board $(BOARD) --output build/$(BOARD) $(ARGS)

cocotb: $(DEV) ## Run the cocotb benches; SIM=verilator or SIM=icarus
	$(BIN)/python -m spikeloom.sim.benches --sim $(SIM) $(ARGS)

formal: $(DEV) ## Prove the scheduler, the handshake, the hand-over and the neuron at every listed size
	$(BIN)/python -m bench.formal $(ARGS)

mutate: $(DEV) ## Plant faults in the RTL, the memory map and the link; each must be caught
	$(BIN)/python -m bench.mutate $(ARGS)

unchanged: $(DEV) ## Compare 40 designs with their record, after a change that should alter none
	$(BIN)/python -m bench.unchanged $(ARGS)

soak: $(DEV) ## Compare the backends on 1,000 random networks, architectures and stalls
	$(BIN)/python -m bench.soak $(ARGS)

signals: $(DEV) ## Train and measure the networks for signals; ARGS says where their data is
	$(BIN)/python -m bench.signals $(ARGS)

tasks: $(DEV) ## Train and measure the examples of real tasks; ARGS says where their data is
	$(BIN)/python -m bench.tasks $(ARGS)

planned: $(DEV) ## Measure the designs that --board plans; ARGS says where their data is
	$(BIN)/python -m bench.planned $(ARGS)

boards: $(DEV) ## Build and verify a design for each kind of FPGA that has no shipped board
	$(BIN)/python -m bench.boards $(ARGS)

standalone: $(DEV) ## Train, build and simulate the example without a host; ARGS names MIT-BIH
	$(BIN)/python -m examples.sensor.beats $(ARGS)

graphs: $(DEV) ## Train with and without delays and adaptive thresholds; ARGS says where the data is
	$(BIN)/python -m bench.graphs $(ARGS)

convolution: $(DEV) ## Measure the convolutional networks, up to place and route; see its --help
	$(BIN)/python -m bench.convolution $(ARGS)

mnist-fast: $(DEV) ## Measure mnist-fast, and build it for the ULX3S
	$(BIN)/python -m bench.mnist_fast $(ARGS)

routes: $(DEV) ## Place and route the designs that bound the planner and explore
	$(BIN)/python -m bench.routes $(ARGS)

bench: $(DEV) build/snntorch.safetensors ## Time fast and the trainer against their peers; needs an idle machine
	$(BIN)/python -m bench.speed --lif build/snntorch.safetensors $(ARGS)

cycles: $(BASE) ## Tabulate the cycles of mnist by lanes and by input bus
	$(BIN)/python -m bench.cycles

lean: $(DEV) build/snntorch.safetensors ## Size and time the lean designs beside the paper's
	$(BIN)/python -m bench.lean build/snntorch.safetensors

build/snntorch.safetensors: | $(DEV)
	$(BIN)/python examples/from_snntorch.py --output build/snntorch.nir
	$(BIN)/spikeloom import build/snntorch.nir --output $@

rounding: $(DEV) ## Measure what rounding costs a loop behind values; ARGS names the data
	$(BIN)/python -m bench.rounding $(ARGS)

timing: $(DEV) ## Place and route four designs for an ECP5, and report area and clock
	$(BIN)/python -m bench.timing $(ARGS)

energy: $(DEV) ## Estimate the paper's Table I and draw its Fig. 7
	$(BIN)/python -m bench.energy $(ARGS)

silicon: $(DEV) ## Estimate energy from the gates, and fit the quick model to it; see its --help
	$(BIN)/python -m bench.silicon $(ARGS)

resources: $(DEV) ## Synthesise the designs that have changed, fit the resource model and check it
	$(BIN)/python -m bench.resources $(ARGS)

docs: $(DEV) ## Run every command and example of the manual in full
	SPIKELOOM_FULL_DOCS=1 $(BIN)/python -m pytest --numprocesses auto -rP tests/test_docs.py $(ARGS)

site: $(DEV) ## Build the manual as a web site in build/site; any warning is an error
	$(BIN)/sphinx-build --fail-on-warning --fresh-env --quiet docs build/site $(ARGS)

picture: $(BASE) ## Redraw the README's picture of a report; needs Chromium
	$(BIN)/spikeloom report mnist --lanes 2,1,1 --steps 16 --output build/report.html
	chromium --headless --hide-scrollbars --window-size=1060,980 $(ARGS) \
		--screenshot=docs/img/report.png build/report.html

wheel: $(DEV) ## Build the wheel, install it elsewhere and use it; ARGS=--git uses a git URL
	$(BIN)/python tests/check_install.py $(ARGS)

oldest: $(DEV) ## The same, with the oldest version of each package that pyproject.toml allows
	$(BIN)/python tests/check_install.py --oldest $(ARGS)

interop: $(INTEROP)/.installed ## Exchange networks with the real snnTorch, Norse, Sinabs and others
	$(INTEROP)/bin/python -m bench.interop

models: $(DEV) $(INTEROP)/.installed ## Import trained models of other libraries; ARGS says where they are
	$(BIN)/python -m bench.models tutorial keywords reaching lava bursts $(ARGS)
	$(INTEROP)/bin/python -m bench.models converted residual $(ARGS)
	$(BIN)/python -m bench.models residual-hardware $(ARGS)

soc: $(SOC) ## Classify 100 images on a RISC-V SoC in Verilator; needs gcc-riscv64-unknown-elf
	$(BIN)/python examples/soc/soc.py $(ARGS)

train: $(DEV) ## Train the mnist recipe into build/mnist.safetensors
	$(BIN)/spikeloom train mnist -o build/mnist.safetensors $(ARGS)

reproduce: $(DEV) ## Run the paper's experiments; resumable
	$(BIN)/python -m bench.reproduce $(ARGS)

clean: ## Remove build/
	rm -rf build

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Spikeloom needs Python 3.11 or newer: make PYTHON=python3.11 ...")'
	$(PYTHON) -m venv .venv || { rm -rf .venv; exit 1; }

$(BASE): pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	@touch $@

$(DEV): pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[dev]'
	@touch $(BASE) $@

$(SOC): pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) '.[soc]'
	@touch $(BASE) $@

# An environment of its own, since those libraries' requirements contradict ours and each other's.
$(INTEROP)/.installed: pyproject.toml constraints.txt bench/interop/requirements.txt
	$(PYTHON) -m venv --clear $(INTEROP)
	$(INTEROP)/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[train]' \
		loguru matplotlib packaging pandas pbr scipy tqdm
	$(INTEROP)/bin/python -m pip install --quiet --no-deps --requirement bench/interop/requirements.txt
	@touch $@
