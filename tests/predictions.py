"""What the engine predicts for each data set, beside the plain reference model at the same values."""

import numpy as np
from reference import Reference

import graywhale_spatial as gw
from graywhale_spatial.inference.likelihood import Likelihood


class Predicted:
    """At the starts, or at the given `values`."""

    def __init__(self, document, values=None):
        self.model = model = gw.build(document)
        self.draws = model.space.to_draws(values)[0]
        self.likelihood, self.hypothesis = Likelihood(model), model.hypothesis
        self.evaluation = self.likelihood.evaluate(self.draws, ["abundance"])
        self.rows = model.observations.frame.join(model.observations.misfit(self.evaluation.predictions))

    def of(self, name):
        return self.rows[self.rows["data_set"] == name]

    def log_likelihood(self, name):
        return self.evaluation.terms.profiled[self.model.observations.names.index(name), 0]

    def reference(self):
        named = {name: float(value) for name, value in self.model.space.named(self.draws[:, 0]).items()}
        deviations = dict.fromkeys(self.hypothesis.environment, np.zeros(len(self.hypothesis.year_range)))
        return Reference(self.hypothesis, named, deviations)
