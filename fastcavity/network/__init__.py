"""The CSR network, its generators and its readers. Private."""
