"""`destin serve`: one model behind HTTP. `app`, `uploads` and `running` need the extra "serve"."""
