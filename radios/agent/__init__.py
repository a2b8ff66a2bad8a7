"""A node served over ZeroMQ, and the fleet that asks many of them. See docs/agents.md."""
