"""A model's data sets as one table: predicting them, and their log-likelihood, samples and residuals."""
