"""What is known about inputs: intervals, distributions and joint densities."""
