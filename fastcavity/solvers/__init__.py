"""The iteration, and the methods that plug into it. Private."""
