"""Compiling a JAX function of one draw to a kernel: machine code that runs several draws side by side.

A year of a model is some thousands of operations on arrays of a few numbers each. XLA makes a loop of each, and spends
most of its time entering loops and moving numbers between them. Here the arrays are unrolled into single numbers, so
that slicing, stacking and multiplying by a known 0 or 1 cost nothing, and each operation that is left becomes one
vector instruction over the draws. The model and its derivatives still come from JAX, and the machine code from LLVM.

    building.py                 the steps below in turn, and the check of a user's code against XLA
    unrolling.py                from JAX's program to operations on single numbers (graph.py), by the rules in
                                arithmetic.py, integers.py, arrays.py, indexing.py, control_flow.py, linear_algebra.py
    emitting.py, pieces.py      from those to LLVM's language
    machine.py                  from that to machine code
    kernel.py, foreign_call.py  calling it from Python, and from inside XLA's code
"""
