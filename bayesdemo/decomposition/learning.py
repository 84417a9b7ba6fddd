UNLEARNED = {"priors": {}, "crises": {"onsets": 0.1, "onset_size": 3, "onset_spread": 0.7, "half_life": 1.0, "wandering": 1.0}}
