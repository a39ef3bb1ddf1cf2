"""What an answer owes to each input: Sobol indices, derivatives and pinning."""
