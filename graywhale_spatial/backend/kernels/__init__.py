"""Compiling a JAX function of one draw to a kernel: machine code that runs several draws side by side.

A year of a model is some thousands of operations on arrays of a few numbers each. XLA makes a loop of each, and spends
most of its time entering loops and moving numbers between them. Here the arrays are unrolled into single numbers, so
that slicing, stacking and multiplying by a known 0 or 1 cost nothing, and each operation that is left becomes one
vector instruction over the draws. The model and its derivatives still come from JAX, and the machine code from LLVM.

    unrolling.py, indexing.py   from JAX's program to operations on single numbers (graph.py)
    emitting.py, pieces.py      from those to LLVM's language
    machine.py                  from that to machine code
    kernel.py, bridge.py        calling it from Python, and from inside XLA's code
    lanes.py                    serving several optimisers with one call
"""
