"""Every change to the behaviour of asyncua 2.1.0, and every use of its internals.

asyncua supplies the encoding, the secure channel and the standard nodes. Its sessions and subscriptions are replaced
here; each module says why.
"""
