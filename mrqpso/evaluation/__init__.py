"""Every call of the user's code passes through here, and comes back as `Evaluations`."""
