"""From cells to models: likelihoods, estimators and their comparison."""
