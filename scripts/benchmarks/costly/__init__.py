"""The answers of `auto` and its peers when calls are few, and the time that its driver takes."""
