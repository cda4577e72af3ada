"""The physics: arrays in, arrays out. Symbols follow Moroz and Nelson (1998).

Start at `response.py`, which gives the extension and the torque of a `rod.Chain`. Names in square
brackets, such as [finalz], are the labels of equations in the paper's LaTeX source.

    a     the reduced force, A f / kT
    tau   the torque, in kT
    t     tau^2 / 4
    K2    a - t, the square of the paper's K
    eps   the ground level of the rod's Hamiltonian
    z     the extension over the contour length
"""
