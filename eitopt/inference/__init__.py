"""The statistical model: priors, the likelihood, the evidence, `infer` and the posterior."""
