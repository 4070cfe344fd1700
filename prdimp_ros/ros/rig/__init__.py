"""Real nodes as processes on loopback, for the demo, the benchmarks and the tests. No robot needs it."""

from prdimp_ros.moved import names_from

__getattr__ = names_from(f"{__name__}.processes")
