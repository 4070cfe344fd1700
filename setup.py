"""The library and the `prdimp` command, without ROS. colcon builds the nodes from CMakeLists.txt."""

import shutil
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup
from setuptools.command.build_py import build_py

ROOT = Path(__file__).parent
MANIFEST = ElementTree.parse(ROOT / "package.xml")
# Files that a checkout keeps beside the package, and the folder that they get inside it.
BUNDLED = {
    "weights/*.safetensors": "weights",
    "weights/*.zip": "weights",
    "weights/README.md": "weights",
    "config/train/*.yaml": "recipes",
    "msg/*.msg": "interfaces",
}
BAGS = ["rosbags>=0.11.9"]
VIDEO = ["av>=12.1"]
WEB = ["aiohttp>=3.8.1"]
MAVLINK = ["pymavlink>=2.4.41", "pyserial>=3.5", "pymap3d>=3.2"]
SAM = ["transformers>=5,<6"]
TRAIN = ["tensorboard", "huggingface_hub>=0.20"]
CHECKS = ["ruff~=0.17.0", "mypy", "import-linter", "types-PyYAML", "types-tqdm"]
TESTS = ["pytest", "pytest-xdist", "hypothesis", "selenium", "mavsdk>=4.1", "geographiclib"]
BUILD = ["setuptools", "wheel"]
# got10k itself asks for a second OpenCV, so scripts/setup.sh installs it with --no-deps. It imports these.
GOT10K_IMPORTS = ["matplotlib", "pillow", "shapely", "six", "wget"]


class BuildWithBundledFiles(build_py):
    def run(self) -> None:
        super().run()
        for pattern, folder in BUNDLED.items():
            destination = Path(self.build_lib, "prdimp_ros", folder)
            destination.mkdir(parents=True, exist_ok=True)
            for file in ROOT.glob(pattern):
                shutil.copyfile(file, destination / file.name)


setup(
    name="prdimp_ros",
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    license=" AND ".join(entry.text for entry in MANIFEST.iter("license")),
    license_files=[entry.get("file") for entry in MANIFEST.iter("license")],
    classifiers=["Typing :: Typed"],
    python_requires=">=3.10",
    packages=find_packages(include=["prdimp_ros", "prdimp_ros.*"]),
    package_data={"": ["*.html", "*.css", "*.js", "*.json", "*.txt", "*.yaml", "py.typed"]},
    cmdclass={"build_py": BuildWithBundledFiles},
    install_requires=[
        "numpy>=1.21.6",
        "opencv-python-headless>=4.5.4",
        "torch>=2.3",
        "onnx>=1.15",
        "onnxruntime>=1.18",
        "safetensors>=0.4",
        "threadpoolctl>=3.1",
        "tqdm>=4.62",
        "pyyaml>=5.4",
    ],
    extras_require={
        "bags": BAGS,
        "video": VIDEO,
        "web": WEB,
        "mavlink": MAVLINK,
        "sam": SAM,
        "train": [*TRAIN, "torchvision>=0.18"],  # not in dev: it pins PyTorch, and nothing else needs it
        "dev": BAGS + VIDEO + WEB + MAVLINK + SAM + TRAIN + CHECKS + TESTS + BUILD + GOT10K_IMPORTS,
    },
    entry_points={"console_scripts": ["prdimp = prdimp_ros.cli.main:main"]},
)
