"""The paper's closure: the radial variance is a spline, and the Jeans equation gives the tangential one.

docs/method.md derives the method and names its equations. Two facts make it fast. Every variance is linear in the
spline's n coefficients, so the dynamics are tabulated once and only interpolated afterwards. And for one *mass
model*, which is the few parameters of the tracer and the halo, the posterior of the coefficients is a Gaussian cut
by linear limits.

These files hold the compiled log posterior. Each imports only those above it:

    tables/       the spline, and the tables that give the variances from its coefficients
    layout        the arrays that the kernels read and write; start here
    coefficients  the algebra of the coefficients' Gaussian, and a sampler for it
    likelihood    the terms that the brightness and the kinematics add to the log posterior
    penalties     the two smoothing penalties
    evaluation    the sum of all the terms, as Python and the Markov chain call it

`parameters` declares the parameters and their default priors. The other files do the jobs that
`mpijeans.closures` lists.
"""
