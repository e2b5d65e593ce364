"""The ROS 2 nodes. Each only converts messages, and calls objects that know nothing of ROS."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every matrix here is tiny; idle BLAS threads only burn a core
