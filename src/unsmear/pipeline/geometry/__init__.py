"""Where the pixels lie: a stage scan's skew, and the shift between channels.

There are three frames. The survey sees the image as it was *recorded*. A restorer sees each tile
*upright*, so a stage scan is an ordinary stack to it. Its result is then *placed* in the output.
"""
