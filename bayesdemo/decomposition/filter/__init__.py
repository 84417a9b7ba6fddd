"""What makes the evolving form fast: its Gaussian states, integrated out by a Kalman filter."""
