"""The cavity average F(P): each node's Φ, averaged over independent inputs."""
