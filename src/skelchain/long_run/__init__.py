"""What needs probabilities: stationary laws, absorption, entropy, capacity, simulation."""
