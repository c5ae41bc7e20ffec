"""The search for spaces with integers, steps or choices."""
