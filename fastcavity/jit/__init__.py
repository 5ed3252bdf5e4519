"""How kernels are compiled, cached and run on threads.

Start with `decorators`, which shows the form of every parallel kernel. `threads` decides how many
threads run and what each one gets, and `vector` gives kernels their eight-wide operations.
`internals` is the only module of the package that uses private names of Numba. `threads` does not
import Numba, so code that may still refuse its input can use it.
"""
