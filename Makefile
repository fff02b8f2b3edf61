# Each target first sets up what it needs. A sourced ROS 2 is used if there is one.
VENV := .venv$(if $(ROS_DISTRO),-$(ROS_DISTRO))
PYTHON := $(VENV)/bin/python
# As the command and the nodes set it.
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: demo test bench setup

demo: setup
	$(PYTHON) -m mirror_recon.ros.demo

test: setup
	$(PYTHON) -m ruff check .
	$(PYTHON) -m ruff format --check .
	$(PYTHON) -m mypy
	$(VENV)/bin/lint-imports --no-cache
	$(PYTHON) -m pytest --numprocesses 2 --dist worksteal

# DATA=folder adds the experiments on the public hood and bunny. ONLY="accuracy live" replaces just those sections.
bench: setup
	$(PYTHON) -m benchmark $(if $(DATA),--data "$(DATA)") $(if $(ONLY),--only $(ONLY))

setup: $(VENV)/.complete

INTERFACES := $(shell find interfaces $(dir $(wildcard tools/*/package.xml)) -type f)

$(VENV)/.complete: setup.py tools/set_up.sh tools/install_ros_wheels.sh tools/ros-wheels.txt $(INTERFACES)
	tools/set_up.sh $(VENV)
	@touch $@
