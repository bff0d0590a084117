"""The three ways to follow the flow: diffrax, scipy, and the roots of the first integrals."""
