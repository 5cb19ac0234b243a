"""The fusion centre's samples as SigMF, and a run's results recomputed from them."""
