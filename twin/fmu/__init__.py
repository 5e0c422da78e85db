"""FMUs as plants. Their native code runs only in child processes: in `keeper`, `worker` and `solver`."""
