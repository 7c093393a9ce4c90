"""Many processes on NATS JetStream: some take in ticks, and others each monitor one partition of the symbols."""
