"""Print the seconds in which the `fringes` package decodes 38 frames at 2448x2048 from memory.

`fringes` is under the GPL, and is no dependency. This script runs in an environment of its own.
"""

import time

from fringes import Fringes

coder = Fringes(X=2448, Y=2048, K=3)
coder.N = [[5, 5, 9], [5, 5, 9]]
coder.v = [[1, 8, 60], [1, 8, 60]]
frames = coder.encode()
if frames.shape[:3] != (38, 2048, 2448):
    raise SystemExit(f"The peer made frames of shape {frames.shape}.")
seconds = []
for _ in range(3):  # the first call compiles, or loads what an earlier run compiled
    start = time.perf_counter()
    coder.decode(frames)
    seconds.append(time.perf_counter() - start)
print(min(seconds[1:]))
