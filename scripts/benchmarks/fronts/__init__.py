"""Fronts of several objectives, against pymoo's NSGA-II and Optuna's TPE."""
