"""A best fit: by maximum likelihood, as a posterior mode, or under the Laplace approximation."""
