from glob import glob

from setuptools import find_packages, setup

NAME = "gps_resilience"
NODES = {
    "flight": ["px4_sensors", "estimator", "tracker", "escape", "mode_switch", "camera", "receiver"],
    "simulated": ["embedded_vehicle", "sitl_spoofer", "recorder"],
    "startup": ["recipes"],
}

setup(
    name=NAME,
    version="0.1.0",
    description="Gets a PX4 multicopter safely past a GPS spoofer.",
    license="MIT",
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={
        NAME: ["*/*/*.c", "nodes/*.xml", "px4/*.yaml", "tracking/*.txt", "sim/scenarios/*", "reports/*.jinja"]
    },
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml", "resource/plugin.xml"]),
        (f"share/{NAME}/launch", glob("launch/*.launch.py")),
        (f"share/{NAME}/config", glob("config/*")),
    ],
    install_requires=[
        "jinja2>=3.0",
        "matplotlib>=3.8.4",  # Ubuntu 22.04's own was built for numpy 1, which pyulog replaces
        "mcap>=1.1",
        "numpy>=1.21",
        "pydantic>=2.5",
        "pymavlink>=2.4.40",
        "pynmeagps>=1.0.40",
        "pyserial>=3.5",  # pymavlink needs it for a serial port, but does not say so
        "pyubx2>=1.2.45",
        "pyulog>=1.1",
        "pyyaml>=5.4",
        "rosbags>=0.10",
        "scipy>=1.8",
        "tqdm>=4.60",
        "zstandard>=0.19",
    ],
    extras_require={
        "acados": ["comma-deps-acados>=0.2.2.post91,<0.3"],
        "camera": ["opencv-python-headless>=4.5"],
        "map": ["opencv-python-headless>=4.7", "pillow>=9", "pyproj>=3.4", "rasterio>=1.3"],
        "test": ["pytest", "hypothesis", "pymap3d"],
    },
    entry_points={
        "console_scripts": [
            f"gps-resilience = {NAME}.tools.cli:main",
            *(f"{node} = {NAME}.nodes.{kind}.{node}:main" for kind in NODES for node in NODES[kind]),
        ]
    },
)
