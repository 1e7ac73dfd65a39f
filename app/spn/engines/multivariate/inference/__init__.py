"""Inference in a trained model, which is one finite mixture of all the trees' leaves.

The kernels work on a chunk of sixteen leaves at once, one in each lane of a SIMD vector. In their docstrings, `Lanes`
is a value for each leaf of a chunk, and a shape that ends in 16 has a lane on its last axis.
"""
