"""What the user asks: the variables, the objective, the constraints, and programs with their files."""
