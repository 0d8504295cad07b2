"""The extended Kalman filter: its sensors, its prediction, its jumps, and bounces that die out."""

from ._ekf import (
    EKF,
    may_be_elsewhere as may_be_elsewhere,
    sensor_of as sensor_of,
    settling_of as settling_of,
)

__all__ = ["EKF"]
