"""Tables, study files and plan folders: the only layer that knows formats."""
