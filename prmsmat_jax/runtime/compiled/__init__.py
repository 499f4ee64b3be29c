"""The one owner of compiled code.

Every function that the library compiles is a `Kernel`, and every function of a user's is `Frozen` first.
"""
