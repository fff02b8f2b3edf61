"""Packaging for both colcon and pip. The name, version and maintainer come from package.xml."""

import runpy
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

MANIFEST = ElementTree.parse("package.xml").getroot()
NAME = MANIFEST.findtext("name")
KERNELS = runpy.run_path(f"{NAME}/kernels/building.py")


class BuildKernels(build_ext):
    """The kernels are a plain shared library, which needs neither Python's headers nor NumPy's."""

    def build_extensions(self) -> None:
        for extension in self.extensions:
            KERNELS["build"](Path(self.get_ext_fullpath(extension.name)))


def files(folder: str, pattern: str) -> list[str]:
    return sorted(path.as_posix() for path in Path(folder).glob(pattern) if path.is_file())


setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    maintainer_email=MANIFEST.find("maintainer").get("email"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={"": ["py.typed", "*.css", "*.js", "templates/*", "*.cpp", "*.h"]},
    ext_modules=[Extension(f"{NAME}.kernels.{KERNELS['library_name']()}", [])],
    cmdclass={"build_ext": BuildKernels},
    setup_requires=[] if KERNELS["compiler"]() else ["ziglang>=0.13"],  # a compiler for pip, where there is none
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", files("launch", "*.launch.py")),
        (f"share/{NAME}/config", files("config", "*")),
        # Not console scripts: pip would put those on PATH, under names as common as `display`.
        (f"lib/{NAME}", [path for path in files("scripts", "*") if not path.endswith(".sh")]),
    ],
    entry_points={"console_scripts": ["mirror-recon = mirror_recon.cli:main"]},
    install_requires=[
        "embreex>=2.17; platform_machine == 'x86_64' or platform_machine == 'AMD64'",
        "glfw>=2.5",
        "jinja2>=3.0",
        "matplotlib>=3.6",
        "numpy>=1.26",
        "opencv-python-headless>=4.6",
        "pyyaml>=5.4",
        "rosbags>=0.11",
        "rtree>=1.0; platform_machine != 'x86_64' and platform_machine != 'AMD64'",
        "scipy>=1.11",
        "threadpoolctl>=3.1",
        "tqdm>=4.57",
        "trimesh>=4.0",
    ],
    extras_require={
        "poisson": [
            "open3d-cpu>=0.18; sys_platform == 'linux' and platform_machine == 'x86_64'",
            "open3d>=0.18; sys_platform != 'linux' or platform_machine != 'x86_64'",
        ],
        "step": ["cascadio>=0.1.1"],
        "test": ["hypothesis", "pytest>=7", "pytest-xdist>=3.2", "selenium>=4.10"],
        "lint": ["import-linter~=2.18", "mypy~=2.5.0", "ruff~=0.17.8", "types-PyYAML"],
    },
    zip_safe=False,
)
