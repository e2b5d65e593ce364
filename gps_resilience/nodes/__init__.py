"""Thin rclpy shells round the core: message in, call, message out."""

import os

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # every matrix here is tiny; idle BLAS threads only burn a core
