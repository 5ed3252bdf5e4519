"""The CSR network, its units and its generators. No file format."""
