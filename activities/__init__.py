"""What a worker runs: Temporal's activities here, with `loops/` and `transport/` below."""
