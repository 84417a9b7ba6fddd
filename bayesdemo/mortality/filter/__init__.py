"""What makes the evolving form fast: its states are integrated out, and then drawn by a Kalman filter."""
