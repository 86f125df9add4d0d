"""A drop-in for why3server, the process that runs provers for Why3."""
