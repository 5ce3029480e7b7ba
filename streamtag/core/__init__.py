"""What every layer uses: errors, compiled kernels, strings, threads and safe files."""
