"""The statistics of a fit: error models, priors and the marginal likelihood."""
