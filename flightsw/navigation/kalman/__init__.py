"""Two Kalman filters: one in 3×3 blocks for a pair of vectors, and a sequential one for a state of any length."""
