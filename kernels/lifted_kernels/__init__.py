"""Device code of lifted-jax: pure functions from arrays to arrays. Not a public interface.

Arrays that differ between chains have the chain as their last axis, so that one vector instruction
or one GPU warp serves many chains. The host builds the tables; `lifted_jax` runs the programs.
"""
