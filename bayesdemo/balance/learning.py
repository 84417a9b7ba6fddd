import numpy as np
from bayesdemo.core.priors import bounded, centre_and_spread
def drawn(prior, size, rng):
    return bounded(prior, rng.normal(*centre_and_spread(prior), size))
