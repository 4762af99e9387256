"""Order, batch and retry tasks, in this process or on a cluster."""
