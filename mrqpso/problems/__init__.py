"""What the user asks: the variables, the objective and the constraints."""
