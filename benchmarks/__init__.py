"""Speed, measured against a peer in the same run. One module a topic, each with `measure()`."""

from twin_launcher import use_one_blas_thread

use_one_blas_thread()
