from twin_launcher import use_one_blas_thread

use_one_blas_thread()  # for the commands that tests run in their own process
