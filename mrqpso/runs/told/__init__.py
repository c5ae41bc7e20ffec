"""A run whose runner is the user, who asks for points and tells their values."""
