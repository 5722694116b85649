"""The statistics that both closures share: Markov chains, evidences, and the training of the smoothing.

Nothing here knows the Jeans equation. docs/inference.md describes the methods.

    interfaces   what a closure must offer; start here
    proposals    the mixture from which moves are proposed, and how it is learnt
    moves        the moves of the Markov chain, and its compiled loop
    chains       one chain from Python: the peak that it starts from, its warm-up, and running it on
    diagnostics  percentiles, tests of convergence, and tests of fit
    evidence     nested sampling, by MultiNest or dynesty
    multinest    finding the MultiNest library
    smoothing    the score of a smoothing strength, and the hyperprior fitted to the best strengths
"""
