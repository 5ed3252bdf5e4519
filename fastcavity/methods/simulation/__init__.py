"""Monte Carlo of the microscopic dynamics, with the true couplings."""
