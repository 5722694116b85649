"""The paper's closure: the radial variance is a spline, and the Jeans equation gives the tangential one.

docs/method.md derives the method and names its equations. Two facts make it fast. Every variance is linear in the
spline's n coefficients, so the dynamics are tabulated once and only interpolated afterwards. And for one *mass
model*, which is the few parameters of the tracer and the halo, the posterior of the coefficients is a Gaussian cut
by linear limits.

The compiled log posterior rests on these files. Each imports only those above it:

    tabulation   the B-spline of the radial variance, and the tables that give every variance from its coefficients
    layout       the arrays that the kernels read and write; start here
    lookup       the kernels that interpolate in the tables, for one mass model
    gaussian     the algebra of the coefficients' Gaussian, and a sampler for it

The other files do the jobs that `mpijeans.closures` lists.
"""
