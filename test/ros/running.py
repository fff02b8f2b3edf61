"""A graph of real node processes, and a client in the test's process."""

import numpy as np
from sensor_msgs.msg import PointCloud2

from mirror_recon.cell.arm import joint_list
from mirror_recon.cell.simulated import cell_scene
from mirror_recon.files.formats.calibration import write_calibration
from mirror_recon.files.workspace import Workspace
from mirror_recon.geometry.display import Display
from mirror_recon.ros.client import Client
from mirror_recon.ros.launch.graph import describe
from mirror_recon.ros.launch.supervisor import Supervisor
from mirror_recon.ros.runtime.base import LATCHED
from mirror_recon.ros.settings import sides
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import trace

DISPLAY = Display((640, 360), (0.5976, 0.3362))
SMALL = {
    "size_px": "640x360",
    "size_m": "0.5976x0.3362",
    "image_size": "240x180",
    "frame_rate": 60.0,
    "max_lag": 0.3,
    "timeout": 60.0,
    "joint_speed": 2.0,
}
MEASURING = ["simulator", "capture", "decoder", "calibrator", "reconstructor"]


def scene_of(kind="simulated", part="freeform"):
    simulator = describe(kind, SMALL)[0].parameters
    joints = joint_list(simulator["joint_names"], simulator["joint_positions"])
    return cell_scene(part, sides(SMALL["image_size"], int), DISPLAY, joints)


def true_rig(folder):
    write_calibration(folder / "true_rig.yaml", scene_of().calibration)
    return str(folder / "true_rig.yaml")


def cloud_grid(cloud):
    return np.frombuffer(cloud.data, "<f4").reshape(cloud.height, cloud.width, len(cloud.fields))


def cloud_errors(cloud, scene):
    grid = cloud_grid(cloud)
    v, u = np.nonzero(np.isfinite(grid[..., 2]))
    return errors(np.stack([u, v], 1), grid[v, u, :3].astype(float), trace(scene))


class Cell(Client):
    def __init__(self, kind, folder, arguments):
        self.workspace = Workspace(folder / "scans of tübingen")
        self.specs = describe(kind, SMALL | {"output": str(self.workspace.folder)} | arguments)
        self.nodes = Supervisor(self.specs)
        super().__init__(self.nodes.revive, namespace=self.specs[0].namespace)

    def __enter__(self):
        self.nodes.__enter__()
        return self

    def __exit__(self, *problem):
        self.nodes.__exit__(*problem)
        super().__exit__(*problem)

    def ready(self):
        workers = {spec.name for spec in self.specs} - {"simulator", "display"}
        self.wait(lambda: workers <= set(self.status), "the nodes to start")
        return self

    def failure(self, service):
        reply = self.reply(self.send(service))
        assert not reply.success, reply.message
        return reply.message

    def restart(self, node):
        """Kill a node, and wait until the supervisor's replacement is heard."""
        run = self.status[node]["run"]
        self.nodes.processes[node].kill()
        self.wait(lambda: self.status[node]["run"] != run, f"a new {node}")

    def listen(self, kind, topic, qos=LATCHED):
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def latched(self, kind, topic):
        """What a subscriber gets that joins now."""
        messages = []
        subscription = self.node.create_subscription(kind, topic, messages.append, LATCHED)
        self.wait(lambda: messages, topic)
        self.node.destroy_subscription(subscription)
        return messages[-1]

    def errors(self, scene):
        return cloud_errors(self.latched(PointCloud2, "points"), scene)

    def await_stage(self, stage, node="capture"):
        self.wait(lambda: self.status.get(node, {}).get("stage") == stage, stage)
