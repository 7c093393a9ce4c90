"""A cluster runs on NATS JetStream: some processes take in ticks, and each of the others monitors one partition."""
