"""Start a job on time. Each scheduler's module has `render`, `install` and `remove`."""
