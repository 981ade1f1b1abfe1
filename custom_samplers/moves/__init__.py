"""The moves of a sweep. Each is a kernel `move(chain, task)` that leaves the posterior unchanged."""
