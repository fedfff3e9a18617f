"""What the other packages and plug-ins build on, besides the public names of `ofdma_env`.

A name here keeps its place when the module behind it moves. These modules hold no code of their own.
"""
