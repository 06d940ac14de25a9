"""The model, its solvers (fast JAX; slow dense reference) and gate metrics."""
