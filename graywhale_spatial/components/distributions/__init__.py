"""How observations scatter about their predictions. Each class gives densities, samples and residuals."""
