"""Camera and display on one host and the rest on another: two network namespaces joined by one cable."""

import json
import os
import shutil
import subprocess
import sys
from contextlib import ExitStack

import pytest
from running import SMALL, scene_of, true_rig

from mirror_recon.files.results.folder import read_result
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import trace

COMMAND = "from mirror_recon.cli import main; raise SystemExit(main())"
SCAN = "from mirror_recon.ros.client import Client\nwith Client() as client: client.call('scan')"
# Both ends share one kernel, so Fast DDS would otherwise pass the cable by through shared memory.
UDP_ONLY = {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4", "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET", "ROS_LOCALHOST_ONLY": "0"}
PLAIN_PROFILE = '<dds><profiles><participant profile_name="plain"><rtps/></participant></profiles></dds>'


def ip(*words):
    return subprocess.run(["ip", *words], check=True, capture_output=True, text=True).stdout


@pytest.fixture
def hosts():
    near, far = (f"mirror_recon_{os.getpid()}_{end}" for end in ("near", "far"))
    if not shutil.which("ip"):
        pytest.skip("iproute2 is not installed")
    with ExitStack() as stack:
        try:
            for host in (near, far):
                ip("netns", "add", host)
                stack.callback(ip, "netns", "delete", host)
            ip("-n", near, "link", "add", "cable", "type", "veth", "peer", "name", "cable", "netns", far)
        except subprocess.CalledProcessError as problem:
            pytest.skip(f"network namespaces are not allowed here: {problem.stderr.strip()}")
        for number, host in enumerate((near, far), 1):
            ip("-n", host, "address", "add", f"192.0.2.{number}/24", "dev", "cable")
            for device in ("lo", "cable"):
                ip("-n", host, "link", "set", device, "up")
            ip("-n", host, "route", "add", "224.0.0.0/4", "dev", "cable")
        yield near, far


def test_a_scan_across_a_network(hosts, tmp_path):
    near, far = hosts
    (profile := tmp_path / "plain.xml").write_text(PLAIN_PROFILE)
    variables = os.environ | UDP_ONLY | {"FASTDDS_DEFAULT_PROFILES_FILE": str(profile), "ROS_STATIC_PEERS": ""}
    with ExitStack() as stack:

        def start(host, code, *words):
            process = subprocess.Popen(["ip", "netns", "exec", host, sys.executable, "-c", code, *words], env=variables)
            stack.callback(process.wait)
            stack.callback(process.terminate)
            return process

        small = [f"{name}:={value}" for name, value in SMALL.items()]
        start(far, COMMAND, "nodes", "--simulate", *small, "only:=simulator")
        start(far, COMMAND, "nodes", *small, "only:=display", "headless:=true")
        rest = ["only:=capture,decoder,calibrator,reconstructor", f"calibration:={true_rig(tmp_path)}"]
        start(near, COMMAND, "nodes", "--simulate", "-o", str(tmp_path), *small, "size_px:=", "size_m:=", *rest)
        assert start(near, SCAN).wait(600) == 0

    received = json.loads(ip("-n", near, "-json", "-stats", "link", "show", "cable"))[0]["stats64"]["rx"]["bytes"]
    assert received > 3 * 40 * 240 * 180
    result = read_result(tmp_path / "latest")
    assert errors(result.pixels, result.points, trace(scene_of())).form_m < 2e-6
