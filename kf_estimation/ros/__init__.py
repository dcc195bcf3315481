"""The nodes, and the only code that imports rclpy. Private to the package."""

import os

# BLAS reads these once, when NumPy loads it, and every node's module is imported through here.
# On matrices this small its worker threads only spin.
for _variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(_variable, "1")
