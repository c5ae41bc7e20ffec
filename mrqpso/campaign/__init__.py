"""The one owner of a run's evaluations, wherever a proposer or the user takes part point by point."""
