"""Every change to the behaviour of asyncua 2.1.0, and every use of its internals."""
